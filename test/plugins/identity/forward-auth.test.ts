import { beforeEach, describe, expect, it } from "vitest";
import { useOrigin, useServer } from "../../support/hooks.ts";
import { closedPort, startTcpOrigin } from "../../support/origin.ts";
import { inTurn, statusesOf, useBench } from "../support.ts";

const { gateway, origin, route, call, objection } = useBench();
const service = useOrigin();
const abrupt = useServer(() =>
  startTcpOrigin("HTTP/1.1 401 Unauthorized\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"),
);
beforeEach(() => service.restore());

const asking = (config) => ({ "forward-auth": { uri: service.url, timeout: 30_000, ...config } });

it("the service must allow every path that a node could read", async () => {
  service.behave((request, response) =>
    response.writeHead(request.headers["x-forwarded-uri"].includes("/admin/") ? 401 : 204).end(),
  );
  const path = await route(asking({}));
  for (const tail of ["/admin;x/y", "/admin%5Cy", "/%2561dmin/y"]) expect((await call(path + tail)).status).toBe(401);
  expect((await call(`${path}/cars;colour=red`)).body.url).toBe(`${path}/cars;colour=red`);
  service.requests.length = 0;
  expect([(await call(`${path}/a%2Fb%20c`)).status, service.requests.length]).toEqual([200, 1]);
});

describe("allow_degradation", () => {
  it("passes no large upload that the service refuses and hangs up on", async () => {
    const path = await route(
      asking({ uri: `http://127.0.0.1:${abrupt.port}`, request_method: "POST", allow_degradation: true }),
    );
    const body = Buffer.alloc(4 * 1024 * 1024);
    const replies = await inTurn(20, () => call(path, { method: "POST", body }));
    expect(statusesOf(replies).filter((status) => status !== 401 && status !== 403)).toEqual([]);
    expect(origin.requests).toEqual([]);
  });

  it("passes no request that makes the service fail", async () => {
    service.behave((request, response, { headers, body }) =>
      /poison/.test(JSON.stringify(headers) + body) ? request.socket.resetAndDestroy() : response.writeHead(204).end(),
    );
    const shown = {
      request_headers: ["Authorization"],
      extra_headers: { "X-Tenant": "$http_x_tenant", "X-Caller": "gateway" },
    };
    const path = await route(asking({ request_method: "POST", allow_degradation: true, ...shown }));
    const replies = [
      await call(`${path}/poison`),
      await call(path, { method: "POST", body: "poison" }),
      await call(path, { headers: { authorization: "poison" } }),
      await call(path, { headers: { "x-tenant": "poison" } }),
      await gateway.raw(path, { headers: { host: "poison.test" } }),
    ];
    expect([statusesOf(replies), origin.requests]).toEqual([Array(5).fill(403), []]);
    expect(service.requests.at(-1).headers).toMatchObject({ "x-forwarded-uri": "/", "x-caller": "gateway" });
  });

  it("passes requests while the service is down", async () => {
    const uri = `http://127.0.0.1:${await closedPort()}`;
    const path = await route(asking({ uri, request_method: "POST", allow_degradation: true }));
    expect((await call(path, { method: "POST", body: "order" })).body.body).toBe("order");
  });
});

describe("client_headers_on_success", () => {
  beforeEach(() => {
    service.behave((_request, response) =>
      response.writeHead(200, { "set-cookie": ["session=new", "csrf=1"], "x-expires": "60", "x-inner": "1" }).end(),
    );
    origin.behave((_request, response) => response.writeHead(200, { "set-cookie": "cart=2", "x-expires": "0" }).end());
  });

  it("hands the client the service's cookies beside the node's, and only the named headers", async () => {
    const { headers } = await gateway.raw(
      await route(asking({ client_headers_on_success: ["Set-Cookie", "X-Expires"] })),
    );
    expect([headers["set-cookie"], headers["x-expires"], headers["x-inner"]]).toEqual([
      ["session=new", "csrf=1", "cart=2"],
      "60",
      undefined,
    ]);
    expect(origin.requests[0].headers).not.toHaveProperty("set-cookie");
  });

  it("is off by default, and takes nothing from a refusal", async () => {
    expect((await gateway.raw(await route(asking({ client_headers: ["Set-Cookie"] })))).headers["set-cookie"]).toEqual([
      "cart=2",
    ]);
    service.behave((_request, response) => response.writeHead(401, { "set-cookie": "a=1" }).end());
    expect(
      (await gateway.raw(await route(asking({ client_headers_on_success: ["Set-Cookie"] })))).headers,
    ).not.toHaveProperty("set-cookie");
  });

  it("cannot name a header that frames the node's body", async () => {
    expect(await objection(asking({ client_headers_on_success: ["Content-Length"] }))).toContain("the service's body");
  });
});
