import { beforeAll, expect, test } from "vitest";
import { pulsegate } from "../cli/run.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { ADMIN_KEY, VIEWER_KEY } from "../support/keys.ts";

const gateway = useGateway({ vars: { TOKEN: "hunter2-env" } });
const origin = useOrigin();

const route = (id, uri, fields = {}) => ({
  id,
  uri,
  upstream_id: "web",
  ...fields,
  plugins: { "proxy-rewrite": { headers: { "x-route": id } }, ...fields.plugins },
});

const configuration = () => ({
  routes: [
    route("off", "/shop/cart", { status: 0 }),
    route("partner", "/shop/*", { hosts: ["*.partner.example"] }),
    route("write", "/shop/cart", { methods: ["POST"] }),
    route("office", "/shop/cart", { remote_addrs: ["10.0.0.0/8"] }),
    route("beta", "/shop/:page", {
      priority: 5,
      vars: [
        ["uri_param_page", "==", "cart"],
        ["arg_beta", "==", "1"],
      ],
    }),
    route("shop", "/shop/:page"),
    route("wide", "/shop/*", { priority: -1 }),
    route("staff", "/staff", { vars: [["http_x_token", "==", "$ENV://TOKEN"]] }),
    route("guarded", "/guarded/*", {
      upstream_id: undefined,
      service_id: "svc",
      plugin_config_id: "shared",
      plugins: {
        "limit-count": { count: 1, time_window: 600 },
        "ip-restriction": { whitelist: ["10.0.0.1"], _meta: { disable: true } },
        "key-auth": { _meta: { filter: [["arg_private", "==", "1"]] } },
      },
    }),
    route("function", "/function", {
      upstream_id: undefined,
      plugins: { "azure-functions": { function_uri: origin.url, authorization: { apikey: "$ENV://TOKEN" } } },
      upstream: {
        nodes: [{ weight: 1, function: { "azure-functions": { function_uri: `${origin.url}/f?code=hunter2` } } }],
      },
    }),
  ],
  services: [
    {
      id: "svc",
      upstream_id: "web",
      plugins: {
        cors: {},
        "consumer-restriction": { blacklist: ["x"], _meta: { filter: [["consumer_name", "==", "x"]] } },
      },
    },
  ],
  plugin_configs: [{ id: "shared", plugins: { cors: { max_age: 9 } } }],
  global_rules: [{ id: "all", plugins: { "request-id": {} } }],
  upstreams: [{ id: "web", nodes: { [origin.node]: 1 } }],
});

beforeAll(() => gateway.put("configs", configuration()));

const explain = async (question, key = VIEWER_KEY) => (await gateway.admin("POST", "explain", question, { key })).body;
const command = (args, env = {}) => pulsegate(args, { files: { "pulsegate.yaml": configuration() }, env });

test("says why each other route lost", async () => {
  const { route: taken, candidates } = await explain({ url: "http://shop.example/shop/cart" });
  expect(taken).toEqual({ id: "shop", uri: "/shop/:page" });
  expect(candidates.map(({ id, reason, detail }) => `${id} ${reason}: ${detail}`)).toEqual([
    "off disabled: it is switched off by status: 0",
    "office remote_addr: it takes a client address in 10.0.0.0/8, and no CF-Connecting-IP header gives one",
    "write method: it takes POST, not GET",
    'beta vars: its condition ["arg_beta","==","1"] does not hold',
    "wide precedence: it fits too, but shop has a higher priority (0 against -1)",
    "partner host: it takes the host *.partner.example, not shop.example",
  ]);
});

test.each([
  ["GET", "/shop/cart", {}, "shop"],
  ["POST", "/shop/cart", {}, "write"],
  ["GET", "/shop/cart?beta=1", {}, "beta"],
  ["GET", "/shop/cart", { "CF-Connecting-IP": "10.1.1.1" }, "office"],
  ["GET", "/shop/cart", { Host: "A.Partner.Example:8443" }, "partner"],
  ["GET", "//shop/%63art/x", {}, "wide"],
  ["GET", "/shop", {}, 404],
  ["GET", "/shop/%2e%2e/staff", {}, 400],
  ["GET", "/shop/..;/guarded/a", {}, 400],
  ["TRACE", "/shop/cart", {}, 405],
])("agrees with traffic, and a file with the gateway: %s %s %j", async (method, url, headers, outcome) => {
  const outcomeOf = ({ refusal, route: taken }) => refusal?.status ?? taken.id;
  const { status } = await gateway.raw(url, { method, headers });
  const flags = Object.entries(headers).map(([name, value]) => `-H ${name}:${value}`);
  expect({
    traffic: status === 200 ? origin.requests.at(-1).headers["x-route"] : status,
    gateway: outcomeOf(await explain({ method, url, headers })),
    file: outcomeOf(JSON.parse((await command(`explain ${url} -X ${method} --json ${flags.join(" ")}`)).stdout)),
  }).toEqual({ traffic: outcome, gateway: outcome, file: outcome });
});

test("lists the plugins in order with their source, and neither calls a node nor spends a quota", async () => {
  const calls = origin.requests.length;
  const { plugins, upstream } = await explain({ url: "/guarded/a" });
  expect(plugins.map(({ name, source, state }) => `${name} ${source} ${state}`)).toEqual([
    "request-id global_rules/all runs",
    "cors plugin_configs/shared runs",
    "key-auth routes/guarded filtered",
    "proxy-rewrite routes/guarded runs",
    "consumer-restriction services/svc conditional",
    "limit-count routes/guarded runs",
    "ip-restriction routes/guarded disabled",
  ]);
  expect(upstream).toMatchObject({ source: "upstreams/web", nodes: [origin.node] });
  expect(origin.requests).toHaveLength(calls);
  expect((await gateway.fetch("/guarded/a")).status).toBe(200);
});

test("reveals no secret, even to the admin, and a file needs none", async () => {
  const replies = await Promise.all(["/staff", "/function"].map((url) => explain({ url }, ADMIN_KEY)));
  expect(replies[0].candidates[0].reason).toBe("vars");
  expect(JSON.stringify(replies)).not.toContain("hunter2");
  const offline = JSON.parse((await command("explain /function --json")).stdout);
  expect([offline.plugins, offline.upstream]).toEqual([replies[1].plugins, replies[1].upstream]);
  expect((await command("explain /staff -H x-token:guess")).stderr).toContain("--server");
});

test.each([
  [{}],
  [{ url: "shop" }],
  [{ url: "/", method: "G T" }],
  [{ url: "/", headers: { a: "b\nc" } }],
  [{ url: "/", body: "" }],
])("refuses the question %j", async (question) =>
  expect((await explain(question)).error_msg).toMatch(/^invalid request body/),
);

test("the viewer may still write nothing", async () => {
  for (const path of ["explain/../routes", "routes/explain", "_doctor"])
    expect((await gateway.admin("POST", path, { uri: "/", plugins: {} }, { key: VIEWER_KEY })).status).toBe(401);
});

test("the command prints it for people, and exits 1 when no route takes the request", async () => {
  const taken = await command(`explain /guarded/a --server ${gateway.url}`, { ADMIN_KEY: VIEWER_KEY });
  expect(taken.code).toBe(0);
  expect(taken.stdout).toMatch(
    /takes the route guarded \(\/guarded\/\*\) in http.*\n {2}cors +rewrite, response +from plugin_configs\/shared\n.*upstreams\/web/s,
  );
  const lost = await command("explain shop.example/guarded");
  expect(lost).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/no route in pulsegate.yaml.*its path fits \/guarded\/, not/s),
  });
});
