import { beforeEach, describe, expect, test } from "vitest";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";

const origin = useOrigin();
const other = useOrigin();
const gateway = useGateway({ entry: "test/pipeline/tracing-worker.ts", vars: { TOKEN: "from-the-environment" } });

const nodesOf = (server) => ({ nodes: { [server.node]: 1 } });
const load = (route, rest = {}) =>
  gateway.put("configs", { routes: [{ id: "1", uri: "/a", upstream: nodesOf(origin), ...route }], ...rest });
const trace = async (path = "/a", init = {}) => (await gateway.fetch(path, init)).headers.get("x-trace");
const only = (phase, steps) =>
  steps
    .split(" ")
    .filter((step) => step.endsWith(phase))
    .map((step) => step.split(".")[0]);

beforeEach(() => origin.restore());

test("phases run in order: global before route, and higher priority first", async () => {
  await load({ plugins: { low: {}, high: {} } }, { global_rules: [{ id: "1", plugins: { low: { tag: "G" } } }] });
  expect(await trace()).toBe(
    "lowG.rewrite high.rewrite low.rewrite lowG.access high.access low.access lowG.response high.response low.response",
  );
  await expect
    .poll(() => gateway.logs.filter((line) => line.includes("logged")).slice(-3))
    .toEqual(["lowG logged 200", "high logged 200", "low logged 200"]);
});

test("a route's plugin beats its plugin config's, which beats its service's", async () => {
  const rest = {
    services: [{ id: "s", plugins: { high: { tag: "S" }, low: { tag: "S" } } }],
    plugin_configs: [{ id: "p", plugins: { high: { tag: "P" } } }],
  };
  await load({ service_id: "s", plugin_config_id: "p" }, rest);
  expect(only("access", await trace())).toEqual(["highP", "lowS"]);
  await load({ service_id: "s", plugin_config_id: "p", plugins: { high: {} } }, rest);
  expect(only("access", await trace())).toEqual(["high", "lowS"]);
});

test("a consumer's plugin beats its group's and the route's, too late for the route's rewrite", async () => {
  await load(
    { plugins: { "key-auth": {}, high: {} } },
    {
      consumers: [{ username: "ann", group_id: "g", plugins: { "key-auth": { key: "k" }, high: { tag: "C" } } }],
      consumer_groups: [{ id: "g", plugins: { high: { tag: "G" }, low: { tag: "G" } } }],
    },
  );
  expect(await trace("/a", { headers: { apikey: "k" } })).toBe(
    "high.rewrite lowG.rewrite highC.access lowG.access highC.response lowG.response",
  );
});

test("upstream_id beats an inline upstream, and the route's beats the service's", async () => {
  const who = async () => (await (await gateway.fetch("/a")).json()).name;
  const rest = { upstreams: [{ id: "u", ...nodesOf(other) }], services: [{ id: "s", upstream_id: "u" }] };
  const names = [];
  for (const route of [{ upstream_id: "u" }, { service_id: "s" }, { service_id: "s", upstream: undefined }]) {
    await load(route, rest);
    names.push(await who());
  }
  expect(names).toEqual([other.name, origin.name, other.name]);
});

test.each([
  ["services", "service_id", 404],
  ["plugin_configs", "plugin_config_id", 503],
  ["upstreams", "upstream_id", 502],
])("a reference left dangling in %s by force", async (list, field, status) => {
  await load({ [field]: "x" }, { [list]: [{ id: "x", ...(list === "upstreams" ? { nodes: {} } : { plugins: {} }) }] });
  await gateway.admin("DELETE", `${list}/x?force=true`);
  expect([(await gateway.fetch("/a")).status, origin.requests.length]).toEqual([status, 0]);
});

test("global rules run when no route matches", async () => {
  await load({}, { global_rules: [{ id: "1", plugins: { low: {} } }] });
  const reply = await gateway.fetch("/none");
  expect([reply.status, reply.headers.get("x-trace")]).toEqual([404, "low.rewrite low.access low.response"]);
});

test("an answer ends the request phases, and response phases still run", async () => {
  await load({ plugins: { high: { answerIn: "access" }, low: {} } });
  const reply = await gateway.fetch("/a");
  expect([reply.status, await reply.text(), origin.requests.length]).toEqual([403, "refused", 0]);
  expect(reply.headers.get("x-trace")).toBe("high.rewrite low.rewrite high.access high.response low.response");
});

test.each([
  ["rewrite", 500],
  ["access", 500],
  ["response", 500],
  ["log", 200],
])("a plugin that throws in %s gives %i, and only the log has the cause", async (throwIn, status) => {
  await load({ plugins: { high: { throwIn } } });
  gateway.logs.length = 0;
  const reply = await gateway.fetch("/a");
  expect(reply.status).toBe(status);
  expect(await reply.text()).not.toContain("detail");
  await expect.poll(() => gateway.logs.join("\n")).toContain('"plugin":"high","cause":"a detail for the log alone"');
});

describe("_meta", () => {
  test("disable skips a plugin, tolerates its errors, and still shadows the service's", async () => {
    await load(
      { service_id: "s", plugins: { high: { tag: 5, _meta: { disable: true } } } },
      { services: [{ id: "s", plugins: { high: {}, low: {} } }] },
    );
    expect(only("access", await trace())).toEqual(["low"]);
  });

  test("priority reorders within a phase", async () => {
    await load({ plugins: { high: {}, low: { _meta: { priority: 21 } } } });
    expect(await trace()).toMatch(/^low.rewrite high.rewrite low.access high.access/);
  });

  test("filter is evaluated once, so a plugin runs in every phase or none", async () => {
    await load({
      plugins: { high: { token: "set-by-the-plugin", _meta: { filter: [["http_x_token", "==", "client"]] } } },
    });
    expect([await trace(), await trace("/a", { headers: { "x-token": "client" } })]).toEqual([
      null,
      "high.rewrite high.access high.response",
    ]);
  });

  test.each([
    ["plain words", "plain words"],
    [{ code: 7 }, '{"code":7}\n'],
  ])("error_response %j replaces a refusal's body", async (error_response, body) => {
    await load({ plugins: { high: { answerIn: "rewrite", _meta: { error_response } } } });
    const reply = await gateway.fetch("/a");
    expect([reply.status, await reply.text()]).toEqual([403, body]);
  });
});

describe("a custom plugin", () => {
  test("is listed and validated like a built-in one", async () => {
    expect((await gateway.admin("GET", "plugins/list")).body).toEqual(
      expect.arrayContaining(["high", "low", "aws-lambda"]),
    );
    const { status, body } = await gateway.admin("PUT", "routes/2", { uri: "/b", plugins: { high: { tag: 5 } } });
    expect([status, body.error_msg]).toEqual([
      400,
      'failed to check the configuration of plugin high err: property "tag" validation failed: wrong type: expected string, got number',
    ]);
  });

  test.each([
    ["a-literal", "a-literal", "******"],
    ["$ENV://TOKEN", "from-the-environment", "$ENV://TOKEN"],
  ])("gets its secret field %s revealed, and the viewer does not", async (token, sent, shown) => {
    await load({ plugins: { high: { token } } });
    await gateway.fetch("/a");
    expect(origin.requests[0].headers["x-token"]).toBe(sent);
    expect((await gateway.admin("GET", "routes/1", undefined, { key: VIEWER_KEY })).body.value.plugins.high.token).toBe(
      shown,
    );
  });

  test("follows a change to its metadata", async () => {
    await load({ plugins: { high: {} } });
    await trace();
    await gateway.put("plugin_metadata/high", { suffix: "M" });
    expect(only("access", await trace())).toEqual(["highM"]);
  });

  test("can read the body and change the request, but not break out of the path or a header", async () => {
    await load({ plugins: { editor: {} } });
    await gateway.fetch(`/a?${new URLSearchParams({ path: "/b c?d\r\n", note: "fine" })}`, {
      method: "POST",
      body: "12345",
    });
    expect(origin.requests[0]).toMatchObject({
      method: "PUT",
      url: "/b%20c%3Fd%0D%0A?size=5%20%23",
      headers: { "x-note": "fine" },
      body: Buffer.from("12345"),
    });
    for (const query of [{ path: "/b/../c" }, { path: "@evil.test/" }, { path: "/b", note: "x\r\nx-admin: 1" }]) {
      expect((await gateway.fetch(`/a?${new URLSearchParams(query)}`)).status).toBe(400);
    }
    expect(origin.requests.length).toBe(1);
  });
});
