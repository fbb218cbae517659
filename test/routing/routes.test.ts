import { describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const origin = useOrigin();
const gateway = useGateway();

/** Each route sends its id as Host, which tells the test who matched. */
async function load(routes, rest = {}) {
  const upstream = (id) => ({ nodes: { [origin.node]: 1 }, pass_host: "rewrite", upstream_host: id });
  await gateway.put("configs", {
    routes: Object.entries(routes).map(([id, route]) => ({ id, upstream: upstream(id), ...route })),
    ...rest,
  });
}

async function matched(target, init = {}) {
  const reply = await gateway.raw(target, init);
  return reply.status === 200 ? origin.requests.at(-1).headers.host : reply.status;
}

async function expectMatches(expected, initOf = (_key) => ({}), targetOf = (key) => key) {
  const actual = {};
  for (const key of Object.keys(expected)) actual[key] = await matched(targetOf(key), initOf(key));
  expect(actual).toEqual(expected);
}

test("an empty gateway answers APISIX's 404", async () => {
  const reply = await gateway.fetch("/anything");
  expect([reply.status, reply.headers.get("content-type"), await reply.text()]).toEqual([
    404,
    "application/json",
    '{"error_msg":"404 Route Not Found"}\n',
  ]);
});

test("the exact path wins, then the longest prefix, whatever the priority", async () => {
  await load({
    exact: { uris: ["/a/b", "/z"] },
    deep: { uri: "/a/b/*" },
    slash: { uri: "/a/*", priority: 9 },
    loose: { uri: "/a*", priority: 99 },
  });
  await expectMatches({
    "/a/b": "exact",
    "/z": "exact",
    "/a/b/": "deep",
    "/a/bc": "slash",
    "/a/": "slash",
    "/a": "loose",
    "/ab": "loose",
    "/A": 404,
    "/z/": 404,
  });
});

test("priority orders routes of one path, and then the older wins", async () => {
  await load({ zolder: { uri: "/a" } });
  await load({ zolder: { uri: "/a" }, newer: { uri: "/a" } });
  expect(await matched("/a")).toBe("zolder");
  await load({ zolder: { uri: "/a" }, newer: { uri: "/a", priority: 1 }, off: { uri: "/a", priority: 2, status: 0 } });
  expect(await matched("/a")).toBe("newer");
});

test(":name takes one segment, and can be read in vars", async () => {
  await load({
    me: { uri: "/users/me" },
    user: { uri: "/users/:id" },
    admin: { uri: "/users/:id", priority: 1, vars: [["uri_param_id", "==", "1"]] },
    files: { uri: "/users/:id/files/*rest", vars: [["uri_param_rest", "==", "a/b"]] },
    rest: { uri: "/users/*" },
  });
  await expectMatches({
    "/users/me": "me",
    "/users/7": "user",
    "/users/1": "admin",
    "/users/7/files/a/b": "files",
    "/users/7/files/c": "rest",
    "/users/": "rest",
  });
});

test("hosts come before paths: exact, longest wildcard, none", async () => {
  await load(
    {
      any: { uri: "/a" },
      exact: { uri: "/*", host: "API.example.com" },
      wide: { uri: "/*", hosts: ["*.example.com"] },
      narrow: { uri: "/*", host: "*.eu.example.com" },
      inherited: { uri: "/a", service_id: "s" },
    },
    { services: [{ id: "s", hosts: ["svc.test"] }] },
  );
  const expected = {
    "api.EXAMPLE.com:8443": "exact",
    "api.example.com.": "exact",
    "x.y.example.com": "wide",
    "x.eu.example.com": "narrow",
    "example.com": "any",
    "svc.test": "inherited",
  };
  await expectMatches(
    expected,
    (host) => ({ headers: { host } }),
    () => "/a",
  );
});

test("a route that refuses the method is passed over, and GET does not imply HEAD", async () => {
  await load({
    get: { uri: "/a", methods: ["GET"] },
    write: { uri: "/a*", methods: ["POST", "PUT"] },
    all: { uri: "/b", methods: [] },
  });
  await expectMatches(
    { GET: "get", POST: "write", HEAD: 404, DELETE: 404 },
    (method) => ({ method }),
    () => "/a",
  );
  expect(await matched("/b", { method: "DELETE" })).toBe("all");
});

test("the client's address comes from CF-Connecting-IP alone", async () => {
  await load({
    inside: { uri: "/", remote_addrs: ["10.0.0.0/8", "2001:db8::/32"] },
    one: { uri: "/", remote_addr: "192.0.2.1" },
  });
  const forged = { "x-forwarded-for": "10.0.0.1", "x-real-ip": "10.0.0.1", "true-client-ip": "10.0.0.1" };
  const expected = {
    "10.1.2.3": "inside",
    "::ffff:10.1.2.3": "inside",
    "2001:db8::1": "inside",
    "192.0.2.1": "one",
    "192.0.2.2": 404,
    nonsense: 404,
  };
  await expectMatches(
    expected,
    (address) => ({ headers: { ...forged, "cf-connecting-ip": address } }),
    () => "/",
  );
  expect(await matched("/", { headers: forged })).toBe(404);
});

test("vars read arguments, headers and cookies", async () => {
  const vars = [
    ["arg_age", ">=", 18],
    ["http_user_agent", "~*", "^CURL"],
    ["OR", ["cookie_beta", "==", "on"], ["arg_tag", "has", "beta"]],
  ];
  await load({ chosen: { uri: "/", vars }, other: { uri: "/*" } });
  const curl = { "user-agent": "curl/8" };
  expect(await matched("/?age=18", { headers: { ...curl, cookie: "a=1; beta=on" } })).toBe("chosen");
  await expectMatches(
    { "/?age=20&tag=x&tag=beta": "chosen", "/?age=17&tag=beta": "other", "/?age=20": "other" },
    () => ({ headers: curl }),
  );
});

test("vars read the body, which still reaches the node whole", async () => {
  await load({
    json: { uri: "/", vars: [["post_arg.user.role", "==", "admin"]] },
    form: { uri: "/", vars: [["post_arg_kind", "==", "a b"]] },
    multipart: { uri: "/", vars: [["post_arg.file", "==", "x"]] },
    other: { uri: "/*" },
  });
  const part = '--b\r\nContent-Disposition: form-data; name="file"\r\n\r\nx\r\n--b--\r\n';
  for (const [type, body, expected] of [
    ["application/json", '{"user":{"role":"admin"}}', "json"],
    ["application/x-www-form-urlencoded", "kind=a+b", "form"],
    ["multipart/form-data; boundary=b", part, "multipart"],
    ["application/json", "{broken", "other"],
    ["application/json", JSON.stringify({ user: { role: "admin" }, filler: "x".repeat(2_000_000) }), "other"],
  ]) {
    expect(await matched("/", { method: "POST", headers: { "content-type": type }, body: [body] })).toBe(expected);
    expect(origin.requests.at(-1).body.toString() === body).toBe(true);
  }
});

describe("paths", () => {
  test("match decoded and merged, and go upstream as sent", async () => {
    await load({ menu: { uri: "/café/a b" } });
    for (const target of ["/caf%C3%A9/a%20b", "//caf%c3%a9%2Fa%20b"]) {
      expect([await matched(target), origin.requests.at(-1).url]).toEqual(["menu", target]);
    }
  });

  test("plain dot segments are resolved for the route and the node alike", async () => {
    await load({ open: { uri: "/public/*" }, closed: { uri: "/private" } });
    expect([await matched("/public/../private"), origin.requests.at(-1).url]).toEqual(["closed", "/private"]);
    expect([await matched("/public/.well-known/..x"), origin.requests.at(-1).url]).toEqual([
      "open",
      "/public/.well-known/..x",
    ]);
  });

  test.each([
    "/public/%2e%2e/private",
    "/public/.%2E/private",
    "/public/..%2fprivate",
    "/public%2f..",
    "/public/%2e",
    "/public/..\\private",
    "/public/..%5cprivate",
    "/public/..;/private",
    "/public/%00",
  ])("%s gets 400", async (target) => {
    await load({ all: { uri: "/*" } });
    expect(await matched(target)).toBe(400);
  });

  test("no route shadows a reserved path, however it is spelled", async () => {
    await load({ all: { uri: "/*" } });
    await expectMatches({
      "/apisix/admin/routes": 401,
      "/apisix/%61dmin/routes": 401,
      "//apisix/admin/routes": 404,
      "/x/../apisix/admin": 404,
      "/apisix%2Fconsole": 404,
      "/apisix/administer": "all",
    });
  });

  test("/v1/healthcheck is the backend's own without a gateway key", async () => {
    await load({ all: { uri: "/*" } });
    expect([
      await matched("/v1/healthcheck"),
      await matched("/v1/healthcheck", { headers: { "x-api-key": "theirs" } }),
    ]).toEqual(["all", "all"]);
    expect((await gateway.control("GET")).body).toEqual([]);
    await load({});
    expect(await matched("/v1/healthcheck")).toBe(401);
  });
});

test("a template that names a variable the gateway lacks is stored with a warning", async () => {
  const warningsFor = async (rewrite) =>
    (await gateway.put("routes/t", { uri: "/t", plugins: { "proxy-rewrite": rewrite } })).warnings;
  expect(
    await warningsFor({ regex_uri: ["^/(.*)$", "/$1/$remote_addr"], headers: { "x-price": "\\$five ${arg_a ?? 1}" } }),
  ).toBeUndefined();
  expect(await warningsFor({ uri: "/$remote_adr", headers: { set: { "x-id": "${request_id}" } } })).toEqual([
    expect.stringContaining("plugins.proxy-rewrite.uri: names a variable that the gateway lacks"),
    expect.stringContaining("plugins.proxy-rewrite.headers.set.x-id: names a variable"),
  ]);
});
