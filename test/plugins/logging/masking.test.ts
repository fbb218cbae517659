import { beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { ADMIN_KEY } from "../../support/gateway.ts";
import { useOrigin } from "../../support/hooks.ts";
import { inTurn, repeat } from "../support.ts";
import { useLogBench } from "./support.ts";

const SECRET = "hush-4f9a1c77e2b04d58";
const MASK = "******";

const { gateway, origin, route, logger, address, entry, entryFor, received } = useLogBench({
  vars: { INTERNAL: SECRET, PIN: "4711" },
});
const service = useOrigin(200);

const BODIES = { include_req_body: true, include_resp_body: true };
const VARIABLES = ["args", "request_uri", "real_request_uri", "arg_who", "http_x_who", "cookie_who", "http_cookie"];
const log_format_extra = Object.fromEntries(VARIABLES.map((name) => [name, `$${name}`]));
/** The node echoes the request, so whatever it got is in the response's body too. */
const thorough = () => logger({ ...BODIES, log_format_extra });

beforeAll(() => gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key: SECRET } } }));

async function maskedEntryFor(path, init = {}) {
  const logged = await entryFor(path, init);
  expect(JSON.stringify(logged)).not.toContain("hush");
  return logged;
}

it("the usual places are masked with no plugin to name them, and the rest is kept", async () => {
  const names = ["authorization", "x-api-key", "apikey", "x_auth_token", "x-functions-key", "x-hub-signature-256"];
  const headers = {
    ...Object.fromEntries(names.map((name, index) => [name, `Bearer hush-${index}`])),
    cookie: "sid=hush; theme=hush; hush",
    referer: "https://example.com/?page=2&access_token=hush",
    "idempotency-key": "kept",
    "x-author": "kept",
  };
  origin.behave((_request, response) =>
    response
      .writeHead(302, {
        "set-cookie": ["sid=hush; Path=/", "b=hush"],
        location: "/done?code=hush&state=1#id_token=hush",
        "x-refresh-token": "hush",
        "x-note": "eyJhbGciOiJIUzI1NiJ9.hush.hush",
        "www-authenticate": "Basic",
      })
      .end(),
  );
  const path = await route(thorough());
  const { request, response } = await maskedEntryFor(`${path}?keyword=kept&api%5Fkey=hush&jwt=hush&jwt=hush2`, {
    headers,
  });
  expect(request.uri).toBe(`${path}?keyword=kept&api%5Fkey=${MASK}&jwt=${MASK}&jwt=${MASK}`);
  expect(request.headers).toMatchObject({
    authorization: MASK,
    cookie: `sid=${MASK}; theme=${MASK};${MASK}`,
    referer: `https://example.com/?page=2&access_token=${MASK}`,
    "idempotency-key": "kept",
    "x-author": "kept",
  });
  expect(response.headers).toMatchObject({
    "set-cookie": [`sid=${MASK}; Path=/`, `b=${MASK}`],
    "www-authenticate": "Basic",
  });
  expect(origin.requests[0].headers.authorization).toBe("Bearer hush-0");
});

it("the gateway's own key is not logged", async () => {
  expect(
    JSON.stringify(await entryFor(await route(thorough()), { headers: { "x-api-key": ADMIN_KEY } })),
  ).not.toContain(ADMIN_KEY);
});

describe("a place that a plugin is configured to read", () => {
  const places = { header: "X-Who", query: "who" };
  const presented = { headers: { "x-who": SECRET, x_who: "hush-other", cookie: `who=${SECRET}` } };
  const GUARDS = {
    "key-auth": () => places,
    "jwt-auth": () => ({ ...places, cookie: "who" }),
    "multi-auth": () => ({ auth_plugins: [{ "basic-auth": {} }, { "key-auth": places }] }),
  };

  it.each(Object.keys(GUARDS))("is masked for %s, whether or not it comes to run", async (name) => {
    const path = await route({ ...thorough(), [name]: GUARDS[name](), "uri-blocker": { block_rules: ["blocked"] } });
    for (const below of ["", "/blocked"]) {
      const logged = await maskedEntryFor(`${path}${below}?who=hush-in-query&page=2`, presented);
      expect(logged).toMatchObject({ arg_who: MASK, http_x_who: MASK, cookie_who: MASK, args: `who=${MASK}&page=2` });
    }
  });

  it.each([
    ["csrf", () => ({ key: "a-key", name: "x-who" })],
    ["forward-auth", () => ({ uri: `http://${service.node}`, request_headers: ["X-Who"] })],
  ])("is masked for %s", async (name, config) => {
    expect((await maskedEntryFor(await route({ ...thorough(), [name]: config() }), presented)).http_x_who).toBe(MASK);
  });

  it("is masked by a global logger, even when the route's plugins are never started", async () => {
    await gateway.put("global_rules/logs", { plugins: thorough() });
    onTestFinished(() => gateway.admin("DELETE", "global_rules/logs"));
    const path = await route({ "key-auth": places });
    await maskedEntryFor(`${path}?who=${SECRET}`, presented);

    await gateway.raw(`${path}?who=${SECRET}`, { method: "TRACE", ...presented });
    const logged = await entry();
    expect([logged.response.status, JSON.stringify(logged).includes("hush")]).toEqual([405, false]);
    const broken = await route({ csrf: { key: "$ENV://MISSING", name: "x-who" } });
    expect((await maskedEntryFor(broken, presented)).response.status).toBe(503);
  });

  it("is masked in labels and index names", async () => {
    const common = { endpoint_addrs: [address()], batch_max_size: 1 };
    const path = await route({
      "key-auth": places,
      "loki-logger": { ...common, log_labels: { who: "is $http_x_who" } },
      "elasticsearch-logger": { ...common, field: { index: "logs-$arg_who" } },
    });
    await gateway.fetch(`${path}?who=${SECRET}`, presented);
    const sent = (await received(2)).map(({ text }) => text).join();
    expect([sent.includes(`is ${MASK}`), sent.includes(`logs-${MASK}`), sent.includes("hush")]).toEqual([
      true,
      true,
      false,
    ]);
  });
});

describe("what the gateway adds for the node", () => {
  it("is masked when it comes from a secret, under any name", async () => {
    const headers = {
      "x-backend": "$ENV://INTERNAL",
      "x-pin": "$ENV://PIN",
      authorization: "hush-literal",
      "x-version": "2",
    };
    const logged = await maskedEntryFor(
      await route({ ...thorough(), "proxy-rewrite": { headers, uri: "/new?pass=hush-in-uri" } }),
    );
    expect(logged.request.headers).toMatchObject({ "x-backend": MASK, "x-pin": MASK, "x-version": "2" });
    expect(logged.args).toBe(`pass=${MASK}`);
  });

  it("is masked when it is a copy of the client's credential", async () => {
    const headers = { set: { "x-copy": "$http_authorization", "x-other": "is $arg_token" }, remove: ["authorization"] };
    const path = await route({ ...thorough(), "proxy-rewrite": { headers } });
    await maskedEntryFor(`${path}?token=hush-in-query`, { headers: { authorization: `Token ${SECRET}` } });
    expect(origin.requests[0].headers["x-copy"]).toBe(`Token ${SECRET}`);
  });
});

describe("a body", () => {
  it.each([
    [
      "application/json",
      '{"user":"ada","password" : "hush \\" hush","a":{"client_secret":"hush"}}',
      "post_arg.password",
    ],
    ["application/x-www-form-urlencoded", "user=ada&password=hush", "post_arg_password"],
  ])("in %s has its secret fields masked", async (type, body, variable) => {
    origin.behave((_request, response) => response.end('{"access_token":"hush","expires_in":60}'));
    const path = await route(logger({ ...BODIES, log_format_extra: { field: `$${variable}` } }));
    const logged = await maskedEntryFor(path, { method: "POST", body, headers: { "content-type": type } });
    expect([logged.field, logged.response.body]).toEqual([MASK, `{"access_token":"${MASK}","expires_in":60}`]);
    expect(logged.request.body).toContain("ada");
  });

  it("has them masked in a node's echo too", async () => {
    const body = JSON.stringify({ password: "hush-hush", max_tokens: 5 });
    const { request } = await maskedEntryFor(await route(thorough()), { method: "POST", body });
    expect(request.body).toBe(`{"password":"${MASK}","max_tokens":5}`);
  });

  it("shows no part of a credential that lies across the cut", async () => {
    const path = await route(logger({ include_req_body: true, max_req_body_bytes: 12 }));
    const init = { method: "POST", body: `it is ${SECRET}`, headers: { apikey: SECRET } };
    expect((await maskedEntryFor(path, init)).request.body).toBe(`it is ${MASK}`);
  });
});

it("a client cannot blot out its address or path by presenting them as credentials", async () => {
  const path = `${await route(thorough())}/delete-all`;
  const logged = await entryFor(path, { headers: { authorization: "127.0.0.1", apikey: path } });
  expect(logged).toMatchObject({
    client_ip: "127.0.0.1",
    request: { uri: path, headers: { "x-real-ip": "127.0.0.1" } },
  });
});

describe("a name that only another route reads", () => {
  const presented = { headers: { "x-badge": "hush-badge", "x-ticket": "hush-ticket", "x-page": "2" } };

  beforeAll(async () => {
    await route({ "multi-auth": { auth_plugins: [{ "basic-auth": {} }, { "key-auth": { header: "X-Badge" } }] } });
    await gateway.put("services/guarded", { plugins: { "jwt-auth": { query: "badge" } } });
    await route({ "forward-auth": { uri: `http://${service.node}`, request_headers: ["X-Ticket"] } });
  });

  it("is masked in a request that matches no route", async () => {
    await gateway.put("global_rules/logs", { plugins: thorough() });
    onTestFinished(() => gateway.admin("DELETE", "global_rules/logs"));
    const { request } = await maskedEntryFor("/nowhere?badge=hush-query&page=2", presented);
    expect([request.uri, request.headers["x-page"]]).toEqual([`/nowhere?badge=${MASK}&page=2`, "2"]);

    await gateway.raw("/nowhere?badge=hush-query", { method: "TRACE", ...presented });
    expect(JSON.stringify(await entry())).not.toContain("hush");
  });

  it("is masked on an open route, unless it is merely passed to a service", async () => {
    const { request } = await entryFor(`${await route(logger())}?badge=hush-query`, presented);
    expect(request).toMatchObject({
      querystring: { badge: MASK },
      headers: { "x-badge": MASK, "x-ticket": "hush-ticket" },
    });
  });

  it("is masked among the items of a batch request", async () => {
    await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {}, ...thorough() } });
    const pipeline = [{ path: `${await route({})}?badge=hush-query`, headers: { "X-Badge": "hush-badge" } }];
    const logged = await maskedEntryFor("/apisix/batch-requests", {
      method: "POST",
      body: JSON.stringify({ pipeline }),
    });
    expect(logged.response.status).toBe(200);
  });

  it("is masked by a consumer's logger", async () => {
    await gateway.put("consumers/bo", { username: "bo", plugins: { "key-auth": { key: "hush-bo" }, ...logger() } });
    await maskedEntryFor(`${await route({ "key-auth": {} })}?badge=hush-query&apikey=hush-bo`);
  });
});

it.each([
  ["in a URL within a parameter", `/login?next=${encodeURIComponent("/cb?a=1&access_token=hush")}&page=2`],
  ["in a URL within that", `/login?a=${encodeURIComponent(`/b?c=${encodeURIComponent("/d?token=hush")}`)}&page=2`],
  ["before a URL's host", "https://ada:hush@example.com/?page=2"],
  ["after an escaped ampersand", "/a?b=1&amp;key=hush&page=2"],
  ["that was copied and escaped", `/a?from=${encodeURIComponent("hush+a/b==")}&page=2`],
])("a credential %s is masked in Referer and Location", async (_, url) => {
  origin.behave((_request, response) => response.writeHead(302, { location: url }).end());
  const headers = { referer: url, apikey: "hush+a/b==" };
  const logged = await maskedEntryFor(await route(logger()), { headers });
  expect(logged.response.headers.location).toMatch(/page=2$/);
});

it.each([
  ["/verify/eyJhbGciOiJIUzI1NiJ9.hush.hush/now", `/verify/${MASK}/now`],
  ["/cart;jsessionid=hush/items", `/cart;jsessionid=${MASK}/items`],
  ["/orders&apikey=hush", `/orders&apikey=${MASK}`],
  ["/orders%3Fapikey=hush", `/orders?apikey=${MASK}`],
  [`/login?next=${encodeURIComponent("/cb?token=hush")}`, `/login?next=${MASK}`],
])("the credential in %s is masked", async (below, shown) => {
  const path = await route(logger({ log_format_extra }));
  expect((await maskedEntryFor(path + below)).request.uri).toBe(path + shown);
});

it.each([
  ["multipart", '--b\r\nContent-Disposition: form-data; name="password"\r\n\r\nhush-hush\r\n--b\r\n\r\nada\r\n--b--'],
  ["XML", '<user>ada</user><wsse:Password Type="text">hush</wsse:Password>'],
  ["a JSON list", '{"apiKeys":["hush-1", "hush-2"],"user":"ada"}'],
  ["JSON within JSON", JSON.stringify({ payload: JSON.stringify({ accessToken: "hush-hush", user: "ada" }) })],
  ["an OAuth form", "user=ada&code=hush&code_verifier=hush&SAMLResponse=hush&pass=hush&otp=hush"],
])("a body's secret fields are masked in %s", async (_, body) => {
  const path = await route(logger({ ...BODIES, log_format_extra: { code: "$post_arg_code" } }));
  const headers = { "content-type": body.startsWith("user=") ? "application/x-www-form-urlencoded" : "text/plain" };
  expect((await maskedEntryFor(path, { method: "POST", body, headers })).request.body).toContain("ada");
});

it("a cookie that was hidden from the node is still known where it was copied", async () => {
  const guard = { "jwt-auth": { cookie: "who", hide_credentials: true, anonymous_consumer: "ada" } };
  const headers = { cookie: "who=hush-cookie", "x-copy": "hush-cookie" };
  await maskedEntryFor(await route({ ...thorough(), ...guard }), { headers });
});

it("a function's credentials are not logged", async () => {
  const function_uri = `http://${origin.node}/api/f?code=hush-code`;
  const path = await route({ ...thorough(), "azure-functions": { function_uri, authorization: { apikey: SECRET } } });
  expect((await maskedEntryFor(path)).response.status).toBe(200);
});

it("with too many guards to know them all, an unmatched request has every parameter masked", async () => {
  await inTurn(21, (turn) => Promise.all(repeat(10, (n) => route({ "key-auth": { query: `q${turn}x${n}` } }))));
  await gateway.put("global_rules/logs", { plugins: logger() });
  onTestFinished(() => gateway.admin("DELETE", "global_rules/logs"));
  expect((await entryFor("/nowhere?page=2")).request.uri).toBe(`/nowhere?page=${MASK}`);
});
