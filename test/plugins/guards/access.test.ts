import { beforeEach, describe, expect, it } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { TARGETS, useBench } from "../support.ts";

const { gateway, origin, route, call, reached, objection } = useBench();
const service = useOrigin();
beforeEach(() => service.restore());

const from = (address, headers = {}) => ({ headers: { "cf-connecting-ip": address, ...headers } });
const asking = (config) => ({ "forward-auth": { uri: `${service.url}/check?v=1`, timeout: 30_000, ...config } });

describe.each(TARGETS)("in front of a %s", (target) => {
  it("ip-restriction admits a whitelist of IPv4, IPv6 and ranges", async () => {
    const path = await route(
      { "ip-restriction": { whitelist: ["192.0.2.7", "10.1.0.0/16", "2001:db8::/32"] } },
      target,
    );
    for (const address of ["192.0.2.7", "10.1.255.3", "2001:db8:1::9", "::ffff:10.1.0.1"])
      expect((await call(path, from(address))).status, address).toBe(200);
    const claims = { "x-forwarded-for": "192.0.2.7", "x-real-ip": "192.0.2.7" };
    for (const address of ["192.0.2.8", "10.2.0.0", "2001:db9::1", "nonsense"]) {
      expect(await call(path, from(address, claims))).toMatchObject({
        status: 403,
        body: { message: "Your IP address is not allowed" },
      });
    }
  });

  it("client-control refuses a body that is too long, declared or chunked", async () => {
    const path = await route({ "client-control": { max_body_size: 10 } }, target);
    expect((await call(path, { method: "POST", body: "x".repeat(11) })).status).toBe(413);
    expect((await gateway.raw(path, { method: "POST", body: ["x".repeat(6), "x".repeat(6)] })).status).toBe(413);
    expect(reached(target).filter(({ body }) => body.length > 10)).toEqual([]);
    expect((await call(path, { method: "POST", body: "x".repeat(10) })).body.body).toHaveLength(10);
  });

  it("forward-auth passes on what the service says, and nothing that the client claims", async () => {
    const path = await route(
      asking({ request_headers: ["Authorization"], upstream_headers: ["X-User", "X-Role"] }),
      target,
    );
    service.behave((_request, response) => response.writeHead(204, { "x-user": "alice", "x-other": "1" }).end());
    const sent = { authorization: "token", cookie: "a=1", "x-user": "root", "x-role": "admin", x_role: "admin" };
    const { body } = await call(`${path}/%61%20b?q=1`, { method: "PUT", body: "data", ...from("192.0.2.1", sent) });

    expect(body.body).toBe("data");
    expect(Object.entries(body.headers).filter(([name]) => /user$|role|other/.test(name))).toEqual([
      ["x-user", "alice"],
    ]);
    const [asked] = service.requests;
    expect([asked.method, asked.url, asked.body.length, asked.headers.cookie]).toEqual([
      "GET",
      "/check?v=1",
      0,
      undefined,
    ]);
    expect(asked.headers).toMatchObject({
      authorization: "token",
      "x-forwarded-proto": "http",
      "x-forwarded-method": "PUT",
      "x-forwarded-host": "127.0.0.1",
      "x-forwarded-uri": `${path}/a%20b?q=1`,
      "x-forwarded-for": "192.0.2.1",
    });
  });

  it("forward-auth gives the client the service's refusal", async () => {
    const path = await route(asking({ client_headers: ["Location", "Set-Cookie"] }), target);
    service.behave((_request, response) =>
      response.writeHead(302, { location: "/login", "set-cookie": ["a=1", "b=2"], "x-inner": "1" }).end("sign in"),
    );
    const { status, headers, body } = await gateway.raw(path);
    expect([status, headers.location, headers["set-cookie"], headers["x-inner"], String(body)]).toEqual([
      302,
      "/login",
      ["a=1", "b=2"],
      undefined,
      "sign in",
    ]);
    expect(reached(target)).toEqual([]);
  });

  it("cors answers a preflight before authentication, and marks a refusal", async () => {
    const path = await route({ cors: {}, "key-auth": {} }, target);
    const headers = {
      "access-control-allow-origin": "*",
      "access-control-allow-methods": "*",
      "access-control-allow-headers": "*",
      "access-control-max-age": "5",
    };
    expect(await call(path, { method: "OPTIONS" })).toMatchObject({ status: 200, headers, body: "" });
    const refused = await call(path);
    expect(refused).toMatchObject({ status: 401, headers });
    expect(refused.headers).not.toHaveProperty("vary");
    expect(await call(await route({ cors: {} }, target))).toMatchObject({ status: 200, headers });
  });
});

describe("ip-restriction", () => {
  it("refuses a blacklist with the chosen status and message", async () => {
    const path = await route({
      "ip-restriction": { blacklist: ["::1", "198.51.100.0/24"], response_code: 404, message: "gone" },
    });
    expect(await call(path, from("198.51.100.9"))).toMatchObject({ status: 404, body: { message: "gone" } });
    expect((await call(path, from("198.51.101.9"))).status).toBe(200);
  });

  it("needs exactly one list, of real ranges", async () => {
    for (const config of [{}, { whitelist: ["::1"], blacklist: ["::2"] }])
      expect(await objection({ "ip-restriction": config })).toContain("exactly one");
    expect(await objection({ "ip-restriction": { whitelist: ["10.0.0.0/33"] } })).toContain("CIDR");
  });
});

describe("forward-auth", () => {
  it("sends the body with POST, up to its limit", async () => {
    const extra_headers = { "X-Tenant": "$post_arg.tenant" };
    const path = await route(asking({ request_method: "POST", max_req_body_size: 20, extra_headers }));
    const post = (body) => call(path, { method: "POST", body, headers: { "content-type": "application/json" } });
    expect((await post('{"tenant":"t1"}')).body.body).toBe('{"tenant":"t1"}');
    const [{ body, headers }] = service.requests;
    expect([String(body), headers["x-tenant"], headers["content-type"]]).toEqual([
      '{"tenant":"t1"}',
      "t1",
      "application/json",
    ]);
    expect((await post(" ".repeat(21))).status).toBe(413);
  });

  it("lets extra headers, but not the client's, replace the description of the request", async () => {
    const path = await route(
      asking({ request_headers: ["X-Forwarded-Uri"], extra_headers: { "X-Forwarded-Host": "fixed" } }),
    );
    await call(path, { headers: { "x-forwarded-uri": "/public" } });
    expect(service.requests[0].headers).toMatchObject({ "x-forwarded-uri": path, "x-forwarded-host": "fixed" });
  });

  it.each(["hang", "reset"])("fails closed on a %s, unless it may degrade", async (behaviour) => {
    service.behave(behaviour);
    expect((await call(await route(asking({ timeout: 50 })))).status).toBe(403);
    expect((await call(await route(asking({ timeout: 50, status_on_error: 503 })))).status).toBe(503);
    const degrading = await route(asking({ timeout: 50, allow_degradation: true, upstream_headers: ["X-User"] }));
    const { status, body } = await call(degrading, { headers: { "x-user": "root" } });
    expect([status, body.headers["x-user"]]).toEqual([200, undefined]);
  });

  it("ends a loop through the gateway itself", async () => {
    await gateway.put("routes/loop", { uri: "/loop", plugins: asking({ uri: `${gateway.url}/loop` }) });
    expect((await call("/loop")).status).toBe(508);
  });
});

describe("cors", () => {
  const allowed = async (path, site) =>
    (await call(path, { headers: { origin: site } })).headers["access-control-allow-origin"];
  const WITH_CREDENTIALS = { allow_credential: true, allow_methods: "GET,PUT", allow_headers: "X-A" };

  it("echoes a listed origin, serves others unmarked, and varies either way", async () => {
    const cors = {
      ...WITH_CREDENTIALS,
      allow_origins: "https://a.example,https://b.example",
      expose_headers: "X-B",
      max_age: 60,
    };
    const path = await route({ cors, "proxy-rewrite": { headers: { Origin: "https://inner.example" } } });
    origin.behave((_request, response) => response.writeHead(200, { vary: "Accept" }).end());
    expect((await call(path, { headers: { origin: "https://b.example" } })).headers).toMatchObject({
      "access-control-allow-origin": "https://b.example",
      "access-control-allow-methods": "GET,PUT",
      "access-control-allow-credentials": "true",
      "access-control-expose-headers": "X-B",
      "access-control-max-age": "60",
      vary: "Accept, Origin",
    });
    const { status, headers } = await call(path, { headers: { origin: "https://b.example.evil.test" } });
    expect([status, headers.vary, Object.keys(headers).filter((name) => name.startsWith("access-"))]).toEqual([
      200,
      "Accept, Origin",
      [],
    ]);
  });

  it("echoes anything for **", async () => {
    const path = await route({ cors: { allow_origins: "**", allow_methods: "**", allow_headers: "**" } });
    const headers = { origin: "https://any.example", "access-control-request-headers": "x-a,x-b" };
    expect((await call(path, { method: "OPTIONS", headers })).headers).toMatchObject({
      "access-control-allow-origin": "https://any.example",
      "access-control-allow-methods": "GET,POST,PUT,DELETE,PATCH,HEAD,OPTIONS,CONNECT,TRACE",
      "access-control-allow-headers": "x-a,x-b",
      vary: "Origin, Access-Control-Request-Headers",
    });
  });

  it("takes origins from patterns, and varies then too", async () => {
    const patterns = ["^https://\\w+\\.example$"];
    const path = await route({ cors: { allow_origins_by_regex: patterns, timing_allow_origins_by_regex: patterns } });
    expect((await call(path, { headers: { origin: "https://a.example" } })).headers).toMatchObject({
      "access-control-allow-origin": "https://a.example",
      "timing-allow-origin": "https://a.example",
      vary: "Origin",
    });
    expect(await allowed(path, "https://a.test")).toBeUndefined();
  });

  it("follows the metadata's lists, but takes no wildcard from there with credentials", async () => {
    const path = await route({ cors: { ...WITH_CREDENTIALS, allow_origins_by_metadata: ["partners", "all"] } });
    expect(await allowed(path, "https://p.example")).toBeUndefined();
    await gateway.put("plugin_metadata/cors", { allow_origins: { partners: "https://p.example", all: "**" } });
    expect(await allowed(path, "https://p.example")).toBe("https://p.example");
    expect(await allowed(path, "https://q.example")).toBeUndefined();
  });

  it("refuses credentials for every origin", async () => {
    expect(await objection({ cors: { allow_credential: true } })).toContain("you can not set '*' for other option");
    expect(await objection({ cors: { ...WITH_CREDENTIALS, allow_origins: "**" } })).toContain("list the origins");
  });
});

it("fails a consumer's plugin that cannot start, and does not skip the route's copy that it replaces", async () => {
  const plugins = { "key-auth": { key: "unstartable" }, "forward-auth": { uri: "$ENV://ABSENT" } };
  await gateway.put("consumers/unstartable", { username: "unstartable", plugins });
  const path = await route({ "key-auth": {}, "forward-auth": { uri: origin.namedUrl } });
  expect([(await call(path, { headers: { apikey: "unstartable" } })).status, origin.requests]).toEqual([503, []]);
});
