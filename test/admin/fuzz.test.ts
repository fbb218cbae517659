import * as fc from "fast-check";
import { expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { statusAt } from "./helpers.ts";

// Whatever address a mutation comes up with, the call ends in this process: nodes are reached through the binding.
const answer = () => new Response("a body", { headers: { "content-type": "text/plain" } });
const gateway = useGateway({
  vars: { SECRET: "text" },
  serviceBindings: { NODE: answer },
  workerOptions: { outboundService: answer },
});
const RUNS = Number(process.env.FUZZ_RUNS ?? 400);

const upstream = { nodes: { "localhost:1": 1 }, binding: "NODE" };
const lambda = {
  function_uri: "https://f.test/a?b=c",
  authorization: { apikey: "k", iam: { accesskey: "a", secretkey: "s" } },
};
const vars = [
  ["arg_a", "!", "~~", "^b"],
  ["OR", ["http_a", "in", ["a"]], ["uri", "~=", "/"]],
];
const PLUGINS = {
  "aws-lambda": { ...lambda, invoke: { function_name: "f", type: "Event" }, timeout: 1000 },
  "azure-functions": { function_uri: "https://f.test/a", authorization: { apikey: "k", clientid: "c" } },
  "key-auth": { header: "apikey", query: "apikey", hide_credentials: true, realm: "r", anonymous_consumer: "jack" },
  "basic-auth": { realm: "r" },
  "forward-auth": {
    uri: "https://f.test/",
    request_headers: ["a"],
    upstream_headers: ["b"],
    extra_headers: { c: "$uri" },
  },
  cors: { allow_origins: "https://a.test", allow_origins_by_regex: ["a"], expose_headers: "a", max_age: 5 },
  "proxy-rewrite": {
    regex_uri: ["^/(.*)", "/x/$1"],
    method: "PUT",
    headers: { set: { a: "$uri" }, add: { b: ["c"] }, remove: ["d"] },
  },
  "response-rewrite": {
    status_code: 201,
    headers: { set: { a: "b" } },
    filters: [{ regex: "a", replace: "b", scope: "global" }],
    vars,
  },
  redirect: { uri: "/to$uri", ret_code: 302, encode_uri: true, append_query_string: true },
  "request-id": {
    header_name: "x-id",
    _meta: { priority: 1, filter: vars, error_response: { a: "b" }, disable: false },
  },
  "ip-restriction": { blacklist: ["127.0.0.0/8"], message: "no" },
  "limit-count": {
    count: 1000,
    time_window: 1,
    key_type: "var",
    key: "remote_addr",
    rejected_code: 429,
    rejected_msg: "no",
  },
  "traffic-split": {
    rules: [{ match: [{ vars }], weighted_upstreams: [{ upstream_id: "u", weight: 1 }, { weight: 1 }] }],
  },
};
const fullUpstream = {
  type: "chash",
  hash_on: "header",
  key: "a",
  pass_host: "rewrite",
  upstream_host: "a.test",
  retries: 1,
  retry_on: { http_statuses: [503] },
  timeout: { connect: 1, send: 1, read: 1 },
  nodes: [
    { host: "localhost", port: 1, weight: 1, priority: 0 },
    { weight: 1, function: { "aws-lambda": lambda } },
  ],
  checks: { passive: { mode: "round-robin", max_fails: 1 } },
};
const SEEDS = [
  [
    "routes/r",
    {
      uris: ["/a/:b", "/*"],
      hosts: ["*"],
      methods: ["GET"],
      remote_addrs: ["0.0.0.0/0"],
      vars,
      labels: { a: "b" },
      service_id: "s",
    },
  ],
  ["upstreams/u", fullUpstream],
  ["services/s", { name: "n", upstream_id: "u", enable_websocket: true, plugins: {} }],
  [
    "consumers/jack",
    { username: "jack", plugins: { "key-auth": { key: "k" }, "jwt-auth": { key: "k", secret: "s" } } },
  ],
  ["consumers/jack/credentials/1", { plugins: { "basic-auth": { username: "u", password: "p" } } }],
  ["plugin_metadata/azure-functions", { master_apikey: "k", master_hosts: ["f.test"] }],
  ...Object.entries(PLUGINS).map(([name, config]) => ["services/s", { upstream_id: "u", plugins: { [name]: config } }]),
];
const BASE = {
  routes: [{ id: "r", uri: "/*", service_id: "s" }],
  services: [{ id: "s", upstream_id: "u", plugins: { "key-auth": {} } }],
  upstreams: [{ id: "u", ...upstream }],
  consumers: [{ username: "jack", plugins: { "key-auth": { key: "k" } } }],
};

const WORDS = [
  "",
  " ",
  "__proto__",
  "constructor",
  "toString",
  "id",
  "_meta",
  "function",
  "*",
  "/",
  "..",
  "%",
  "$",
  "$a{",
  "$1",
  "(",
  "a\r\nb",
  "\0",
  "é",
  "😀",
  "\ud800",
  "$ENV://SECRET",
  "$ENV://NONE",
  "$ENC://",
  "x".repeat(5000),
];
const word = fc.constantFrom(...WORDS);
const { junk } = fc.letrec((tie) => ({
  junk: fc.oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: word },
    {
      weight: 2,
      arbitrary: fc.constantFrom(null, true, false, 0, -1, 0.5, 101, 204, 304, 599, 2 ** 31, 2 ** 53, 1e308),
    },
    fc.array(tie("junk"), { maxLength: 3 }),
    fc.array(fc.tuple(word, tie("junk")), { maxLength: 2 }).map(Object.fromEntries),
  ),
}));
const mutation = fc.record({
  place: fc.noBias(fc.nat(9999)),
  how: fc.constantFrom("set", "set", "append", "drop", "add"),
  key: word,
  value: junk,
});

const placesIn = (value, path = []) =>
  typeof value === "object" && value !== null
    ? Object.keys(value).flatMap((key) => [[...path, key], ...placesIn(value[key], [...path, key])])
    : [];

function mutate(seed, mutations) {
  const root = structuredClone(seed);
  for (const { place, how, key, value } of structuredClone(mutations)) {
    const places = placesIn(root);
    const path = places[place % places.length] ?? ["a"];
    const parent = path.slice(0, -1).reduce((item, step) => item[step], root);
    const old = parent[path.at(-1)];
    const next = how === "append" && typeof old === "string" ? old + key : how === "drop" ? undefined : value;
    Object.defineProperty(parent, how === "add" ? key : path.at(-1), {
      value: next,
      enumerable: true,
      configurable: true,
      writable: true,
    });
  }
  return root;
}

/** A mutated upstream is stored only with its binding, so that it opens no socket. */
const confined = (path, body) => (path.startsWith("upstreams") ? { ...body, binding: "NODE" } : body);

const request = () =>
  statusAt(gateway, "/a/b?apikey=k", { headers: { origin: "https://a.test", "cf-connecting-ip": "127.0.0.1" } });

test("every seed is valid", async () => {
  await gateway.put("configs", BASE);
  for (const [path, body] of SEEDS) await gateway.put(path, confined(path, body));
  expect(await request()).toBe(200);
});

test(
  "no mutation of a resource causes a 500, at the write or in a request after it",
  async () => {
    let accepted = 0;
    const mutations = fc.array(mutation, { minLength: 1, maxLength: 2 });
    const property = fc.asyncProperty(
      fc.noBias(fc.constantFrom(...SEEDS)),
      mutations,
      async ([path, seed], changes) => {
        const body = confined(path, mutate(seed, changes));
        const written = await gateway.admin("PUT", path, body);
        expect([200, 201, 400, 404], JSON.stringify(body)).toContain(written.status);
        if (written.status >= 400) return;
        accepted++;
        const status = await request();
        const listed = await gateway.admin("GET", "configs");
        await gateway.put("configs", BASE);
        expect([status === 500, listed.status], JSON.stringify(body)).toEqual([false, 200]);
      },
    );
    await gateway.put("configs", BASE);
    await fc.assert(property, { numRuns: RUNS });
    expect(accepted).toBeGreaterThan(RUNS / 10);
  },
  RUNS * 200,
);

test(
  "no method, path, query or body causes a 500",
  async () => {
    const known = [
      "routes",
      "consumers",
      "credentials",
      "jack",
      "r",
      "plugin_metadata",
      "configs",
      "validate",
      "revisions",
      "1",
      "restore",
      "schema",
      "plugins",
      "ssls",
      "labels",
    ];
    const segment = fc.oneof(
      { weight: 3, arbitrary: fc.constantFrom(...known) },
      fc.constantFrom("__proto__", "%", "%ff", "%00", "a%2Fb", "9".repeat(30)),
    );
    const query = fc.dictionary(
      fc.constantFrom("ttl", "page", "page_size", "name", "uri", "label", "filter", "all"),
      fc.oneof(word, fc.constantFrom("10", "1e999", "NaN")),
      { maxKeys: 2 },
    );
    const document = fc.array(mutation, { minLength: 1, maxLength: 3 }).map((changes) => mutate(BASE, changes));
    const call = fc.oneof(
      fc.tuple(
        fc.constantFrom("GET", "PUT", "POST", "PATCH", "DELETE", "PURGE"),
        fc.array(segment, { maxLength: 4 }),
        junk,
      ),
      fc.tuple(fc.constant("POST"), fc.constant(["configs", "validate"]), document),
    );
    const property = fc.asyncProperty(call, query, async ([method, path, body], search) => {
      const target = `${path.join("/")}?${new URLSearchParams(search)}`;
      const { status } = await gateway.admin(method, target, method === "GET" ? undefined : JSON.stringify(body));
      expect(status).toBeLessThan(500);
    });
    await fc.assert(property, { numRuns: RUNS });
  },
  RUNS * 200,
);
