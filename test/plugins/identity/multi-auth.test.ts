import { beforeAll, expect, it } from "vitest";
import { SEALED_MARK } from "../../../src/config/keyring.ts";
import { DATA_KEY, VIEWER_KEY } from "../../support/keys.ts";
import { useBench } from "../support.ts";

const { gateway, origin, route, call, objection } = useBench({ entry: "test/plugins/identity/pin-worker.ts" });

const anyOf = (...entries) => ({ "multi-auth": { auth_plugins: entries } });
const BASIC = { "basic-auth": {} };
const KEY = { "key-auth": { hide_credentials: true } };
const PIN = { "pin-auth": { pepper: "black-pepper" } };
const callerOf = ({ body }) => body.headers["x-consumer-username"];

beforeAll(async () => {
  const held = {
    ann: { "basic-auth": { username: "ann", password: "secret" } },
    bob: { "key-auth": { key: "bob-key" }, "proxy-rewrite": { headers: { set: { "X-Own": "bob" } } } },
    cy: { "pin-auth": { pin: "1234" } },
  };
  for (const [username, plugins] of Object.entries(held))
    await gateway.put(`consumers/${username}`, { username, plugins });
});

it("takes the first plugin that passes, with its consumer's plugins", async () => {
  const path = await route(anyOf(BASIC, KEY));
  const authorization = `Basic ${btoa("ann:secret")}`;
  expect(callerOf(await call(path, { headers: { authorization, apikey: "bob-key" } }))).toBe("ann");
  const { headers, body } = await call(path, { headers: { authorization: "Basic eDp5", apikey: "bob-key" } });
  expect(body.headers).toMatchObject({ "x-consumer-username": "bob", "x-own": "bob" });
  expect([body.headers.apikey, headers["www-authenticate"]]).toEqual([undefined, undefined]);
});

it("refuses with every challenge, though a plugin lets the request by unnamed", async () => {
  expect(await call(await route(anyOf(BASIC, PIN, KEY)))).toMatchObject({
    status: 401,
    headers: { "www-authenticate": 'Basic realm="basic", apikey realm="key"' },
    body: { message: "Authorization Failed" },
  });
  expect(origin.requests).toEqual([]);
});

it("runs a user's plugin with its secrets, metadata and vouched headers", async () => {
  const path = await route(anyOf(PIN, KEY));
  const reply = await call(path, { headers: { "x-pin": "1234", "x-pin-checked": "forged" } });
  expect([callerOf(reply), reply.headers["x-pepper"]]).toEqual(["cy", "black-pepper"]);
  expect(reply.headers["x-stored-pepper"]).toContain(SEALED_MARK);
  expect(reply.body.headers["x-pin-checked"]).toBeUndefined();
  expect((await call(path, { headers: { apikey: "bob-key" } })).headers["x-pepper"]).toBeUndefined();
  await gateway.put("plugin_metadata/pin-auth", { closed: true });
  expect((await call(path, { headers: { "x-pin": "1234" } })).status).toBe(423);
});

it("masks an inner plugin's secrets", async () => {
  const path = await route(anyOf(KEY, PIN));
  const { body } = await gateway.admin("GET", `routes${path}`, undefined, { key: VIEWER_KEY });
  expect(body.value.plugins).toEqual(anyOf(KEY, { "pin-auth": { pepper: "******" } }));
});

it.each([
  [[KEY], "auth_plugins"],
  [[{}, {}], "expected an authentication plugin"],
  [[KEY, { nope: {} }], "nope plugin did not found"],
  [[KEY, { cors: {} }], "cors plugin is not supported"],
  [[KEY, anyOf(KEY, BASIC)], "multi-auth plugin is not supported"],
  [[KEY, { "pin-auth": {} }], "plugin pin-auth check schema failed"],
  [[KEY, { "basic-auth": { _meta: { disable: true } } }], "takes no _meta"],
])("refuses %j", async (entries, message) => {
  expect(await objection(anyOf(...entries))).toContain(message);
});

it("warns of inner fields, and of entries that are never tried", async () => {
  const plugins = anyOf(
    { "key-auth": { anonymous_consumer: "ann", hedaer: "x" } },
    { "hmac-auth": { signed_headers: [] } },
  );
  const { warnings } = await gateway.put("routes/warned", { uri: "/warned", plugins, status: 0 });
  for (const text of ["hedaer", "never tried", "lacks @request-target"]) expect(warnings.join()).toContain(text);
});

it("has an inner plugin's secrets encrypted anew, so that the old key can go", async () => {
  await gateway.put("plugin_metadata/pin-auth", { closed: false });
  const path = await route(anyOf(KEY, PIN));
  await gateway.restart({ vars: { DATA_KEY: `another-key,${DATA_KEY}` } });
  expect((await gateway.admin("POST", "reencrypt")).body.old_key_can_go).toBe(true);
  await gateway.restart({ vars: { DATA_KEY: "another-key" } });
  const reply = await call(path, { headers: { "x-pin": "1234" } });
  expect([callerOf(reply), reply.headers["x-pepper"]]).toEqual(["cy", "black-pepper"]);
});
