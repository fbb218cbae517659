import { expect, test } from "vitest";
import { ADMIN_KEY, VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { ROUTE, statusAt, upstreamOf } from "./helpers.ts";

const origin = useOrigin();
const gateway = useGateway();
const refusal = (description) => ({ status: 401, body: { error_msg: "failed to check token", description } });

test("only the X-API-KEY header is a key", async () => {
  const missing = refusal("missing apikey");
  expect(await gateway.admin("GET", `routes?api_key=${ADMIN_KEY}`, undefined, { key: null })).toMatchObject(missing);
  const headers = { cookie: `x_api_key=${ADMIN_KEY}` };
  expect(await gateway.admin("GET", "nothing", undefined, { key: null, headers })).toMatchObject(missing);
  for (const key of ["x", ADMIN_KEY.slice(0, -1), `${ADMIN_KEY}0`])
    expect(await gateway.admin("GET", "routes", undefined, { key })).toMatchObject(refusal("wrong apikey"));
});

test("the viewer only reads", async () => {
  await gateway.put("routes/1", ROUTE);
  const key = VIEWER_KEY;
  expect((await gateway.admin("GET", "routes/1", undefined, { key })).status).toBe(200);
  for (const call of ["PUT routes/1", "POST routes", "PATCH routes/1", "DELETE routes/1", "POST revisions/1/restore"])
    expect(await gateway.admin(...call.split(" "), ROUTE, { key })).toMatchObject(
      refusal("invalid method for role viewer"),
    );
});

test("HEAD of the prefix and a preflight need no key", async () => {
  expect((await gateway.admin("HEAD", "", undefined, { key: null })).status).toBe(200);
  expect((await gateway.admin("HEAD", "routes", undefined, { key: null })).status).toBe(401);
  const { status, headers } = await gateway.admin("OPTIONS", "routes", undefined, { key: null });
  expect([status, headers.get("access-control-allow-origin"), headers.get("access-control-max-age")]).toEqual([
    200,
    "*",
    "3600",
  ]);
});

test("no route shadows a reserved path, however it is spelt", async () => {
  const uris = ["/*", "/apisix/admin/routes"];
  const { warnings } = await gateway.put("routes/all", { uris, upstream: upstreamOf(origin) });
  expect(warnings).toContain("uris: /apisix/admin/routes is reserved for the gateway and reaches no route");
  for (const path of ["/apisix/admin/routes", "/apisix/%61dmin/routes", "//apisix//admin", "/apisix%2Fadmin/routes"])
    expect([401, 404]).toContain(await statusAt(gateway, path));
  await statusAt(gateway, "/apisix/console/x");
  expect(origin.requests).toEqual([]);
  expect(await statusAt(gateway, "/apisix/administrator")).toBe(200);
});

test("with no ADMIN_KEY the API is closed, to the viewer too, and says how to set one", async () => {
  await gateway.restart({ vars: { ADMIN_KEY: undefined } });
  for (const key of [null, "", "undefined", VIEWER_KEY]) {
    const closed = refusal(expect.stringContaining("wrangler secret put ADMIN_KEY"));
    expect(await gateway.admin("GET", "routes", undefined, { key })).toMatchObject(closed);
  }
});
