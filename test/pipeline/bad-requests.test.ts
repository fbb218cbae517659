import * as fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const origin = useOrigin((_, response) => response.end("ok"));
const gateway = useGateway();

const ROUTES = ["fetch", "socket", "lambda", "invoke", "vars", "rewritten", "guarded"];

beforeAll(async () => {
  const checks = { passive: { unhealthy: { tcp_failures: 1, timeouts: 1 } } };
  const upstream = (node) => ({ nodes: { [node]: 1 }, type: "chash", hash_on: "cookie", key: "sid", checks });
  const lambda = { function_uri: origin.namedUrl, authorization: { iam: { accesskey: "a", secretkey: "b" } } };
  const routes = {
    fetch: { upstream: upstream(origin.namedNode), enable_websocket: true },
    socket: { upstream: upstream(origin.node) },
    lambda: { plugins: { "aws-lambda": lambda } },
    invoke: { plugins: { "aws-lambda": { ...lambda, invoke: { function_name: "f" } } } },
    vars: {
      upstream_id: "1",
      vars: [["!AND", ["post_arg.a.b", "~~", "x"], ["cookie_sid", "in", ["a"]], ["arg_a", ">", 1]]],
    },
    rewritten: {
      upstream_id: "1",
      plugins: {
        cors: { allow_origins: "**" },
        "request-id": {},
        "proxy-rewrite": { uri: "/$arg_a$uri", headers: { set: { "x-a": "$arg_a $cookie_sid" } } },
        "response-rewrite": { headers: { set: { "x-b": "$uri" } } },
      },
    },
    guarded: {
      upstream_id: "1",
      plugins: {
        "basic-auth": { anonymous_consumer: "guest" },
        "jwt-auth": { anonymous_consumer: "guest" },
        "key-auth": { anonymous_consumer: "guest", hide_credentials: true },
      },
    },
  };
  await gateway.put("configs", {
    upstreams: [{ id: "1", ...upstream(origin.namedNode) }],
    consumers: [{ username: "guest" }],
    routes: ROUTES.map((id) => ({ id, uri: `/${id}/*`, ...routes[id] })),
  });
});

const awkward = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 6 }).map((chosen) => chosen.join(""));
const ESCAPES = [
  "%",
  "%00",
  "%0d%0a",
  "%FF",
  "%2e",
  "%2F",
  "%E2%98%95",
  "%ED%A0%80",
  "__proto__",
  "constructor",
  "'",
  "+",
  ";",
];
const requests = fc.record({
  route: fc.constantFrom(...ROUTES),
  method: fc.constantFrom("GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PURGE", "TRACE", "LOCK"),
  path: awkward("/", "a", ".", "\\", ...ESCAPES),
  query: awkward("a=", "&", "=", "?", "apikey=", "jwt=", ...ESCAPES),
  headers: fc.dictionary(
    fc.constantFrom(
      "__proto__",
      "constructor",
      "cookie",
      "authorization",
      "content-type",
      "connection",
      "origin",
      "x-forwarded-for",
      "cf-connecting-ip",
      "x-pulsegate-hops",
      "x-api-key",
      "accept-encoding",
      "x-request-id",
    ),
    awkward(
      "sid=",
      ", ",
      ";",
      '"',
      "\xff",
      "é",
      "\t",
      "-1",
      "Basic ",
      "Bearer ",
      "e30.",
      "application/json",
      "multipart/form-data; boundary=",
      "x-real-ip",
      ...ESCAPES,
    ),
    { maxKeys: 4 },
  ),
  body: fc.constantFrom("", '{"a":{"b":[[]]},"__proto__":1}', "a=%&a", "[".repeat(20_000)),
});

test("no request causes a 500, hangs, or counts against a node", async () => {
  await fc.assert(
    fc.asyncProperty(requests, async ({ route, method, path, query, headers, body }) => {
      const list = ["host", "gateway.test", "content-length", String(body.length), ...Object.entries(headers).flat()];
      const reply = await gateway.raw(`/${route}/${path}?${query}`, { method, headers: list, body });
      if (method === "TRACE") return void expect([400, 405]).toContain(reply.status);
      // The origin is no Lambda, so an Invoke call finds its answer invalid.
      expect([200, 400, 404, ...(route === "invoke" ? [502] : [])]).toContain(reply.status);
    }),
    { numRuns: 600 },
  );
  const entries = (await gateway.control("GET")).body;
  expect(entries.flatMap(({ nodes }) => nodes.map(({ status, changed_at }) => [status, changed_at]))).toEqual(
    Array(3).fill(["healthy", null]),
  );
  for (const line of gateway.logs.filter((logged) => logged.startsWith("{")))
    expect(JSON.parse(line)).toHaveProperty("event");
});

test("a header named __proto__ is plain data", async () => {
  for (const route of ["fetch", "socket"]) {
    await gateway.raw(`/${route}/`, { headers: ["host", "gateway.test", "__proto__", "kept"] });
    expect(origin.requests.at(-1).rawHeaders.join()).toContain("__proto__,kept");
  }
});
