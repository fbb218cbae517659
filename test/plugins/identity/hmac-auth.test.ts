import { createHash, createHmac } from "node:crypto";
import { beforeAll, expect, it } from "vitest";
import { repeat, statusesOf, useBench } from "../support.ts";

const { gateway, origin, route, call, objection, upstream } = useBench({ isolates: 2 });
const REFUSED = "client request can't be validated";

beforeAll(async () => {
  const plugins = { "hmac-auth": { key_id: "john-key", secret_key: "john-secret-key" } };
  await gateway.put("consumers/john", { username: "john", plugins });
  await gateway.put("consumers/guest", { username: "guest" });
});

function signed(target, extra = {}, { algorithm = "sha256", secret = "john-secret-key", age = 0, unsent = [] } = {}) {
  const headers = { date: new Date(Date.now() - age * 1000).toUTCString(), ...extra };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  const text = `${["john-key", ...(target ? [target] : []), ...lines].join("\n")}\n`;
  const names = [...(target ? ["@request-target"] : []), ...Object.keys(headers), ...unsent].join(" ");
  const signature = createHmac(algorithm, secret).update(text).digest("base64");
  const authorization = `Signature keyId="john-key",algorithm="hmac-${algorithm}",headers="${names}",signature="${signature}"`;
  return { ...headers, authorization };
}

const statusOf = async (path, headers, init = {}) => (await call(path, { headers, ...init })).status;
const digestOf = (body) => `SHA-256=${createHash("sha256").update(body).digest("base64")}`;

it("accepts a known signature in APISIX's form, and can hide it", async () => {
  const plugins = { "hmac-auth": { clock_skew: 2_000_000_000, hide_credentials: true } };
  await gateway.put("routes/vector", { uri: "/get", plugins, upstream: upstream() });
  const authorization =
    'Signature signature="4vkg59TewYkTH4vSsIQbtwQzppGMzGpF00f1f1ig7GE=", keyId="john-key", algorithm="hmac-sha256", headers="@request-target date"';
  const { body } = await call("/get?a=1", { headers: { date: "Mon, 21 Oct 2024 17:31:18 GMT", authorization } });
  expect([body.headers["x-consumer-username"], body.headers.authorization]).toEqual(["john", undefined]);
});

it("says why a request without a signature is refused", async () => {
  const path = await route({ "hmac-auth": {} });
  expect(await call(path)).toMatchObject({
    status: 401,
    headers: { "www-authenticate": 'hmac realm="hmac"' },
    body: { message: `${REFUSED}: missing Authorization header` },
  });
  expect((await call(path, { headers: { authorization: "Basic eA==" } })).body.message).toContain("does not start");
});

it("refuses a wrong secret, algorithm or date, and an unsigned target", async () => {
  const path = await route({ "hmac-auth": { allowed_algorithms: ["hmac-sha256", "hmac-sha512"] } });
  const target = `GET ${path}`;
  const wrong = [{ secret: "other" }, { algorithm: "sha1" }, { age: 900 }, { age: -900 }];
  for (const headers of [...wrong.map((how) => signed(target, {}, how)), signed(""), signed(target, { date: "soon" })])
    expect(await call(path, { headers })).toMatchObject({ status: 401, body: { message: REFUSED } });
  expect(origin.requests).toEqual([]);
  expect(await statusOf(path, signed(target, {}, { algorithm: "sha512" }))).toBe(200);
});

it("lets a signature serve no other path, query or method", async () => {
  const path = await route({ "hmac-auth": {} });
  const headers = signed(`POST ${path}/a/b?c=1`);
  const post = (tail, more = {}) => statusOf(path + tail, { ...headers, ...more }, { method: "POST" });
  for (const tail of ["/a/b?c=2", "/a/b%3Fc=1", "/a%2Fb?c=1"]) expect(await post(tail)).toBe(401);
  expect(await post("/a/b?c=1", { "x-http-method-override": "DELETE" })).toBe(401);
  expect(await post("/a/b?c=1")).toBe(200);
  expect(await statusOf(`${path}/a%20b`, signed(`GET ${path}/a b`))).toBe(200);
  expect(await statusOf(`${path}/a%2Fb`, signed(`GET ${path}/a%2Fb`))).toBe(200);
});

it("lets a signature serve no other path whose bytes are not UTF-8", async () => {
  const path = await route({ "hmac-auth": {} });
  expect(await statusOf(`${path}/%FE`, signed(`GET ${path}/\uFFFD`))).toBe(401);
  const headers = signed(`GET ${path}/%FE`);
  expect([await statusOf(`${path}/%FE`, headers), await statusOf(`${path}/%FF`, headers)]).toEqual([200, 401]);
});

it("requires signed_headers to be both sent and signed, and warns of a weak list", async () => {
  const plugins = { "hmac-auth": { signed_headers: ["date", "X-Tenant"] } };
  const path = await route(plugins);
  expect(await statusOf(path, { ...signed(""), "x-tenant": "a" })).toBe(401);
  expect(await statusOf(path, signed("", {}, { unsent: ["x-tenant"] }))).toBe(401);
  const { body } = await call(path, { headers: { ...signed("", { "x-tenant": "a" }), x_tenant: "b" } });
  expect([body.headers["x-tenant"], body.headers.x_tenant]).toEqual(["a", undefined]);
  const { warnings } = await gateway.put("routes/weak", { uri: "/weak", plugins, status: 0 });
  expect(warnings.join()).toContain("lacks @request-target");
});

it("checks the body against a signed digest, with no anonymous way round the size", async () => {
  const config = { validate_request_body: true, max_req_body_size: 10, anonymous_consumer: "guest" };
  const path = await route({ "hmac-auth": config });
  const post = (body, headers = signed(`POST ${path}`, { digest: digestOf(body) })) =>
    call(path, { method: "POST", body, headers });
  const callerOf = ({ body }) => body.headers["x-consumer-username"];
  expect((await post("order")).body.body).toBe("order");
  const replies = [
    await post("order"),
    await post(""),
    await post("other", signed(`POST ${path}`, { digest: digestOf("order") })),
    await post("order", { ...signed(`POST ${path}`), digest: digestOf("order") }),
  ];
  expect(replies.map(callerOf)).toEqual(["john", "john", "guest", "guest"]);
  expect((await post("a long order")).status).toBe(413);
});

it("accepts a signature once in the whole fleet with reject_replays", async () => {
  const path = await route({ "hmac-auth": { reject_replays: true } });
  const headers = signed(`GET ${path}`, { "x-nonce": "1" });
  await expect.poll(async () => (await gateway.isolates[1].raw(path)).status, { timeout: 30_000 }).toBe(401);
  const copies = repeat(4, (index) => gateway.isolates[index % 2].raw(path, { headers }));
  expect(statusesOf(await Promise.all(copies)).sort()).toEqual([200, 401, 401, 401]);
  expect(await statusOf(path, signed(`GET ${path}`, { "x-nonce": "2" }))).toBe(200);
  expect(await objection({ "hmac-auth": { reject_replays: true, clock_skew: 4000 } })).toContain("3600 at most");
});

it("refuses a replay without waiting for its body, which could outlast the memory of its signature", async () => {
  const path = await route({ "hmac-auth": { reject_replays: true, validate_request_body: true } });
  const request = { method: "POST", headers: signed(`POST ${path}`, { digest: digestOf("order") }) };
  expect((await gateway.raw(path, { ...request, body: "order" })).status).toBe(200);
  async function* heldBack() {
    yield "or";
    await new Promise(() => {});
  }
  expect((await gateway.raw(path, { ...request, body: heldBack() })).status).toBe(401);
});
