import { beforeEach, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const origin = useOrigin();
const authoriser = useOrigin();
const gateway = useGateway({ serviceBindings: { NETWORK: (request) => new Response(request.url) } });

const route = (fields = {}) =>
  gateway.put("routes/1", { uri: "/*", upstream: { nodes: { [origin.namedNode]: 1 } }, ...fields });

beforeEach(async () => {
  await origin.restore();
  await route();
});

test("TRACE is refused, since its echo would hold the gateway's credentials", async () => {
  await route({ plugins: { "aws-lambda": { function_uri: origin.namedUrl, authorization: { apikey: "secret" } } } });
  expect([(await gateway.raw("/", { method: "TRACE" })).status, origin.requests]).toEqual([405, []]);
});

test.each(["PROPFIND", "QUERY", "SEARCH"])("%s passes over fetch", async (method) => {
  await gateway.raw("/", { method, body: "filter" });
  expect([origin.requests[0].method, String(origin.requests[0].body)]).toEqual([method, "filter"]);
});

test("a GET whose chunked body is empty passes over fetch", async () => {
  expect((await gateway.raw("/", { headers: { "transfer-encoding": "chunked" }, body: [] })).status).toBe(200);
});

test("Connection cannot remove what the edge or the gateway vouches for", async () => {
  const vouched = { "cf-ipcountry": "NZ", "true-client-ip": "203.0.113.9", "content-length": "2" };
  const headers = { ...vouched, "cf-connecting-ip": "203.0.113.9", "x-pulsegate-hops": "2", "x-private": "1" };
  const connection = Object.keys(headers).join(", ").toUpperCase();
  await gateway.raw("/", { method: "POST", headers: { ...headers, connection }, body: "hi" });
  expect(origin.requests[0].headers).toMatchObject({ ...vouched, "x-pulsegate-hops": "3" });
  expect(origin.requests[0].headers).not.toHaveProperty("x-private");
});

test("a credential that Connection names is missing, and does not reach the node unchecked", async () => {
  await gateway.put("consumers/ann", { username: "ann", plugins: { "key-auth": { key: "ann" } } });
  await route({ plugins: { "key-auth": {} } });
  expect((await gateway.raw("/", { headers: { apikey: "ann", connection: "apikey" } })).status).toBe(401);
});

test("the edge's headers cannot be forged with underscores", async () => {
  const forged = { cf_connecting_ip: "10.0.0.1", "cf-connecting_ip": "10.0.0.1", true_client_ip: "10.0.0.1" };
  await gateway.fetch("/", { headers: forged });
  expect(Object.values(origin.requests[0].headers)).not.toContain("10.0.0.1");
});

test("a comma never starts a cookie, so no value can smuggle one", async () => {
  await route({ plugins: { "proxy-rewrite": { headers: { set: { "x-seen": "${cookie_b ?? none}" } } } } });
  await gateway.raw("/", { headers: ["Host", "a.example.com", "Cookie", "a=1", "Cookie", "b=2"] });
  expect(origin.requests[0].headers).toMatchObject({ cookie: "a=1, b=2", "x-seen": "none" });
});

test("a binding is asked for its IP node, and not for the host that the client names", async () => {
  await route({ upstream: { nodes: { "10.0.0.5:8080": 1 }, binding: "NETWORK" } });
  const { body } = await gateway.raw("/a", { headers: { host: "client.example.com" } });
  expect(String(body)).toBe("http://10.0.0.5:8080/a");
});

test("with zone_cache, a request that says who is asking bypasses Cloudflare's cache, and no other does", async () => {
  const bypasses = async (headers = {}) => {
    await gateway.fetch("/report.pdf", { headers });
    return origin.requests.at(-1).headers.pragma === "no-cache";
  };
  const upstream = { nodes: { [origin.namedNode]: 1 }, zone_cache: true };
  await route({ upstream });
  expect(await bypasses()).toBe(false);
  for (const name of ["authorization", "cookie", "x-api-key"]) expect(await bypasses({ [name]: "a=1" })).toBe(true);
  await route({ upstream, plugins: { "key-auth": { anonymous_consumer: "guest" } } });
  await gateway.put("consumers/guest", { username: "guest" });
  expect(await bypasses()).toBe(true);
  await route({ plugins: { "forward-auth": { uri: authoriser.namedUrl } } });
  expect(await bypasses()).toBe(true);
});
