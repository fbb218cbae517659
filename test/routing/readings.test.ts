import { posix } from "node:path";
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { logged, useBench } from "../plugins/support.ts";

const { gateway, origin, upstream } = useBench({ vars: { GATE: "open $esame", OFFICE: "192.0.2.0/24" } });

const KEYED = { "key-auth": {} };
const OPEN = { uri: "/*" };

/** Replaces the whole configuration. */
const serve = (routes, rest = {}) =>
  gateway.put("configs", {
    consumers: [{ username: "ann", plugins: { "key-auth": { key: "ann-key" } } }],
    routes: routes.map((route, index) => ({ id: `r${index}`, upstream: upstream(), ...route })),
    ...rest,
  });
const statusOf = async (target, headers = {}) => (await gateway.raw(target, { headers })).status;
async function expectStatus(status, targets, headers = {}) {
  for (const target of targets) expect(await statusOf(target, headers), target).toBe(status);
}

describe("line breaks", () => {
  const breaks = ["%0a", "%0D", "%0b", "%C2%85", "%E2%80%A8", "%E2%80%A9"];
  const each = (make) => breaks.map(make);

  it("do not take a path out of a guard's reach, and pass elsewhere", async () => {
    const guarded = { uri: "/*", priority: 1, vars: [["uri", "~~", "^/admin(/.*)?$"]], plugins: KEYED };
    await serve([guarded, { uri: "/exact", plugins: KEYED }, OPEN]);
    await expectStatus(400, [...each((text) => `/admin${text}`), ...each((text) => `/exact${text}`)]);
    await expectStatus(401, ["/admin", "/admin/a%09b", ...each((text) => `/admin/a${text}b`)]);
    expect(origin.requests).toEqual([]);
    const honest = ["/files/Icon%0D", ...each((text) => `/kv/a${text}b`)];
    await expectStatus(200, honest);
    expect(origin.requests.map(({ url }) => url)).toEqual(honest);
  });

  it("do not take a path out of a rewrite's reach", async () => {
    await serve([{ uri: "/*", plugins: { "proxy-rewrite": { regex_uri: ["^/(.*)$", "/public/$1"] } } }]);
    await expectStatus(200, ["/a%0Ab"]);
    expect(origin.requests[0].url).toBe("/public/a%0Ab");
  });

  it("pass at the end of a value that no guard reads", async () => {
    await serve([{ uri: "/*", priority: 1, vars: [["arg_q", "~~", "^\\w+$"]] }, OPEN]);
    await expectStatus(200, ["/?q=tea%0a"]);
  });

  it("do not take another variable out of a pattern's reach", async () => {
    await serve([{ uri: "/*", priority: 1, vars: [["arg_do", "~*", "^(drop.*table|wipe)$"]], plugins: KEYED }, OPEN]);
    await expectStatus(401, ["/?do=drop%0atable", "/?do=DROP%E2%80%A8table"]);
    await expectStatus(400, ["/?do=wipe%0a", "/?do=wipe%0d%0a"]);
    await expectStatus(200, ["/?do=read%0a", "/?do=a%0awipe"]);
  });
});

describe("a path that a node could read as a guarded one", () => {
  const disguises = ["/admin;x/y", "/admin%3Bx/y", "/;x/admin/y", "/admin;x%2Fz/y", "/admin%5Cy", "/admin%20/y"];
  disguises.push("/%2561dmin/y", "/open/%252e%252e/admin/y", "/ad%09min/y");
  const underAdmin = [["uri", "~~", "^/admin/"]];

  it.each([
    ["an exact route", [{ uri: "/admin/y", plugins: KEYED }, OPEN]],
    ["a prefix", [{ uri: "/admin/*", plugins: KEYED }, OPEN]],
    ["a parameter", [{ uri: "/admin/:page", plugins: KEYED }, OPEN]],
    ["vars", [{ uri: "/*", priority: 1, vars: underAdmin, plugins: KEYED }, OPEN]],
    ["a filter", [{ uri: "/*", plugins: { "key-auth": { _meta: { filter: underAdmin } } } }]],
    ["the want of a route", [{ uri: "/*", vars: [["uri", "!", "~~", "^/admin/"]] }]],
  ])("does not get past %s", async (_name, routes) => {
    await serve(routes);
    await expectStatus(400, disguises);
    expect(origin.requests).toEqual([]);
    const honest = ["/cars;colour=red", "/cars;a=1/7;b=2", "/a%20b/c%2Fd", "/users/a%5Cb", "/100%2525"];
    await expectStatus(200, honest);
    expect(origin.requests.map(({ url }) => url)).toEqual(honest);
  });

  it("cannot hide a segment behind an escaped slash, or drop one", async () => {
    await serve([{ uri: "/users/:id/secrets", plugins: KEYED }, OPEN]);
    await expectStatus(400, ["/users/a%2Fb/secrets"]);
    await serve([{ uri: "/users/:id/name" }]);
    await expectStatus(400, ["/users/;x/name"]);
    await expectStatus(200, ["/users/7;v=2/name", "/users/a%252Fb/name"]);
  });

  it("passes on the guarded route itself, and between routes that guard nothing", async () => {
    await serve([{ uri: "/admin/*", plugins: KEYED }, { uri: "/cars" }, OPEN]);
    await expectStatus(401, ["/admin/y;x"]);
    await expectStatus(200, ["/admin/y;x", "/cars;colour=red"], { apikey: "ann-key" });
  });

  it("passes between routes that have the same guards, or that only log", async () => {
    const routes = [
      { uris: ["/cars", "/projects/:id/issues"], plugins: { ...KEYED, prometheus: {} } },
      { uri: "/strict", plugins: { "key-auth": { header: "x-other" } } },
      { uri: "/*", plugins: KEYED },
    ];
    await serve(routes);
    await expectStatus(200, ["/cars;colour=red", "/projects/a%2Fb/issues"], { apikey: "ann-key" });
    await expectStatus(401, ["/cars;colour=red"]);
    await expectStatus(400, ["/strict;x"], { apikey: "ann-key" });

    const barred = { "consumer-restriction": { type: "route_id", blacklist: ["r0"] } };
    await serve(routes, { consumers: [{ username: "ann", plugins: { "key-auth": { key: "ann-key" }, ...barred } }] });
    await expectStatus(403, ["/cars"], { apikey: "ann-key" });
    await expectStatus(400, ["/cars;colour=red"], { apikey: "ann-key" });
  });

  it("passes a traffic split, which guards nothing", async () => {
    const rules = [{ match: [{ vars: [["uri", "==", "/cars"]] }], weighted_upstreams: [{ weight: 1 }] }];
    await serve([{ uri: "/*", plugins: { "traffic-split": { rules } } }]);
    await expectStatus(200, ["/cars;colour=red"]);
  });

  it("is refused when a global rule tells the routes apart", async () => {
    const plugins = { "consumer-restriction": { type: "route_id", blacklist: ["r0"] } };
    await serve([{ uri: "/admin/*" }, OPEN], { global_rules: [{ id: "1", plugins }] });
    expect([await statusOf("/admin/y"), await statusOf("/admin;x/y")]).toEqual([403, 400]);
  });

  it("is judged with the body, when the guarded route reads one", async () => {
    await serve([{ uri: "/admin/*", vars: [["post_arg.do", "==", "wipe"]], plugins: KEYED }, OPEN]);
    const post = (action) =>
      gateway.raw("/admin;x/y", {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify({ do: action }),
      });
    expect([(await post("wipe")).status, (await post("read")).status]).toEqual([400, 200]);
    expect(String(origin.requests[0].body)).toBe('{"do":"read"}');
  });

  it("never reaches a normalising node without a key, however it is spelt", async () => {
    await serve([
      { uris: ["/admin/*", "/a/admin", "/:any/a/admin"], plugins: KEYED },
      { uri: "/*", plugins: { "key-auth": { _meta: { filter: [["uri", "~~", "^/a/a$"]] } } } },
    ]);
    const isGuarded = (path) => /^\/(?:admin\/.*|a\/admin|[^/]+\/a\/admin|a\/a)$/s.test(path);
    const withoutParameters = (path) => path.replace(/;[^/]*/g, "");
    const nodes = {
      nginx: (path) => decodeURIComponent(path),
      tomcat: (path) => decodeURIComponent(withoutParameters(path)),
      "nginx before tomcat": (path) => decodeURIComponent(withoutParameters(decodeURIComponent(path))),
      iis: (path) =>
        decodeURIComponent(path)
          .replaceAll("\\", "/")
          .replace(/ +(?=\/|$)/g, ""),
      express: (path) => path,
    };
    const segment = fc.tuple(
      fc.constantFrom("/", "/", "/", "/", "//", "%2F", "%5C"),
      fc.constantFrom("admin", "admin", "a", "a", "%61dmin", "%2561", "b", "..", "%2e%2e", "%252e%252e", ""),
      fc.constantFrom("", "", "", "", ";", ";x=1", "%3Bx", ";x%2Fa", "%20", "%0a"),
    );
    const paths = fc
      .array(segment, { minLength: 1, maxLength: 3 })
      .map((segments) => `/${segments.flat().slice(1).join("")}`);
    await fc.assert(
      fc.asyncProperty(paths, async (path) => {
        const { status, body } = await gateway.raw(path);
        if (status !== 200) return void expect([400, 401]).toContain(status);
        const { url } = JSON.parse(String(body));
        for (const [name, read] of Object.entries(nodes))
          expect(isGuarded(posix.normalize(read(url))), `${name} is sent ${url}`).toBe(false);
      }),
      { numRuns: 500, examples: [["/admin%20/..%0a"], ["/a;x%2Fa/admin/%252e%252e"]] },
    );
    expect(origin.requests.length).toBeGreaterThan(50);
  });
});

describe("a method that a node could take for another", () => {
  const overrides = [
    ["", { "x-http-method-override": "DELETE" }],
    ["", { x_http_method_override: "delete" }],
    ["", { "x-http-method": "POST, DELETE" }],
    ["", { "x-method-override": "DELETE" }],
    ["?_method=DELETE", {}],
    ["?a=1&_%6Dethod=delete", {}],
  ];
  const post = async (target, headers) => (await gateway.raw(target, { method: "POST", headers })).status;
  const onDelete = { "key-auth": { _meta: { filter: [["request_method", "==", "DELETE"]] } } };
  const postOnly = { ...KEYED, "consumer-restriction": { allowed_by_methods: [{ user: "ann", methods: ["POST"] }] } };

  it.each([
    ["a route", [{ uri: "/*", priority: 1, methods: ["DELETE"], plugins: KEYED }, OPEN], 400],
    ["the want of a route", [{ uri: "/*", methods: ["POST"] }], 400],
    ["a filter", [{ uri: "/*", plugins: onDelete }], 400],
    ["consumer-restriction", [{ uri: "/*", plugins: postOnly }], 403],
  ])("does not get past %s", async (_name, routes, status) => {
    await serve(routes);
    for (const [query, headers] of overrides)
      expect(await post(`/a${query}`, { apikey: "ann-key", ...headers })).toBe(status);
    expect(await post("/a?_method=search", { apikey: "ann-key" })).toBe(200);
  });

  it("is put to forward-auth's service too", async () => {
    origin.behave((request, response) =>
      response.writeHead(request.headers["x-forwarded-method"] === "DELETE" ? 403 : 200).end(),
    );
    await serve([{ uri: "/*", plugins: { "forward-auth": { uri: `http://127.0.0.1:${origin.port}/` } } }]);
    for (const [query, headers] of overrides) expect(await post(`/a${query}`, headers)).toBe(403);
    expect(await post("/a", { "x-http-method-override": "PATCH" })).toBe(200);
  });

  it("reaches the node where both methods are guarded alike", async () => {
    await serve([
      { uri: "/*", methods: ["DELETE"], plugins: KEYED },
      { uri: "/*", methods: ["POST"], plugins: KEYED },
    ]);
    expect(await post("/a", { apikey: "ann-key", "x-http-method-override": "DELETE" })).toBe(200);
    expect(origin.requests[0].headers["x-http-method-override"]).toBe("DELETE");
  });
});

describe("a value that a node could read otherwise", () => {
  const is = (name, value) => [[name, "==", value]];
  const guards = (name) => [
    ["a route", [{ uri: "/*", priority: 1, vars: is(name, "wipe"), plugins: KEYED }, OPEN]],
    [
      "a later route",
      [
        {
          uri: "/*",
          priority: 2,
          vars: [
            [name, "~=", "list"],
            [name, "~=", "wipe"],
          ],
        },
        { uri: "/*", priority: 1, vars: is(name, "wipe"), plugins: KEYED },
        OPEN,
      ],
    ],
    ["the want of a route", [{ uri: "/*", vars: [[name, "~=", "wipe"]] }]],
    ["a filter", [{ uri: "/*", plugins: { "key-auth": { _meta: { filter: is(name, "wipe") } } } }]],
  ];
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const post = async (body) => (await gateway.fetch("/", { method: "POST", headers, body })).status;
  const padded = `do=wipe&pad=${"x".repeat(1024 * 1024)}`;

  it.each(guards("arg_do"))("does not get past %s in a repeated argument", async (_name, routes) => {
    await serve(routes);
    await expectStatus(400, ["/?do=read&do=wipe", "/?do=read&%64o=wipe&do=read"]);
    await expectStatus(200, ["/?do=read&do=write", "/?do=read&tag=a&tag=wipe"]);
  });

  it.each(guards("post_arg_do"))("does not get past %s in a repeated field or a padded body", async (_name, routes) => {
    await serve(routes);
    expect([await post("do=read&do=wipe"), await post(padded), await post("do=read")]).toEqual([400, 413, 200]);
    expect(origin.requests).toHaveLength(1);
  });

  it("passes where it only chooses between routes that are guarded alike", async () => {
    await serve([
      { uri: "/*", priority: 1, vars: [["OR", ...is("arg_do", "wipe"), ...is("post_arg_do", "wipe")]] },
      OPEN,
    ]);
    await expectStatus(200, ["/?do=read&do=wipe", "/?do=wipe&do=read"]);
    expect(await post(padded)).toBe(200);
  });
});

describe("a reference in a condition", () => {
  const gate = (name) => [["http_x_gate", "==", `$ENV://${name}`]];
  const exempting = (name) => ({ "key-auth": { _meta: { filter: [["http_x_gate", "~=", `$ENV://${name}`]] } } });

  it("stands for its secret in vars and in a filter", async () => {
    await serve([
      { uri: "/vars", vars: gate("GATE") },
      { uri: "/list", vars: [["OR", ["http_x_gate", "in", ["other", "$ENV://GATE"]], ["arg_a", "==", 1]]] },
      { uri: "/filter", plugins: exempting("GATE") },
      { uri: "/office", vars: [["remote_addr", "ipmatch", ["$ENV://OFFICE"]]] },
    ]);
    await expectStatus(200, ["/vars", "/list", "/filter"], { "x-gate": "open $esame" });
    await expectStatus(404, ["/vars", "/list"], { "x-gate": "$ENV://GATE" });
    await expectStatus(401, ["/filter"], { "x-gate": "$ENV://GATE" });
    await expectStatus(200, ["/office"], { "cf-connecting-ip": "192.0.2.7" });
    await expectStatus(404, ["/office"], { "cf-connecting-ip": "198.51.100.7" });
  });

  it("stands for its secret in a plugin's own conditions", async () => {
    await serve([{ uri: "/*", plugins: { "response-rewrite": { vars: gate("GATE"), status_code: 202 } } }]);
    await expectStatus(202, ["/"], { "x-gate": "open $esame" });
    await expectStatus(200, ["/"], { "x-gate": "$ENV://GATE" });
  });

  it("fails no request whose route is the same whatever the secret", async () => {
    await serve([
      { uri: "/beta/*", vars: [...gate("ABSENT"), ["arg_beta", "==", "1"]], plugins: KEYED },
      { uris: ["/canary/*", "/alone"], vars: gate("ABSENT") },
      { uris: ["/beta/*", "/canary/*"], priority: -1 },
    ]);
    await expectStatus(200, ["/beta/a?beta=1", "/canary/a"]);
    await expectStatus(200, ["/beta/a", "/canary/a"], { "x-gate": "guess" });
    await expectStatus(503, ["/beta/a?beta=1", "/alone"], { "x-gate": "$ENV://ABSENT" });
  });

  it("fails the request when it does not resolve, and opens nothing", async () => {
    const split = { rules: [{ match: [{ vars: gate("ABSENT") }], weighted_upstreams: [{ weight: 1 }] }] };
    await serve([
      { uri: "/vars", vars: gate("ABSENT"), plugins: KEYED },
      { uri: "/filter", plugins: exempting("ABSENT") },
      { uri: "/split", plugins: { "traffic-split": split } },
      { uri: "/range", vars: [["remote_addr", "ipmatch", "$ENV://GATE"]], plugins: KEYED },
      OPEN,
    ]);
    await expectStatus(503, ["/vars", "/filter", "/split", "/range"], {
      "x-gate": "$ENV://ABSENT",
      "cf-connecting-ip": "192.0.2.7",
    });
    await expectStatus(200, ["/other"]);
    await expect.poll(() => JSON.stringify(logged(gateway, "request_failed"))).toContain("$ENV://GATE");
    expect(gateway.logs.join()).not.toContain("$esame");
  });
});
