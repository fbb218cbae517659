import { describe, expect, it } from "vitest";
import { inTurn, statusesOf, TARGETS, useBench } from "../plugins/support.ts";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";

const { gateway, origin, route, call, reached, objection } = useBench({
  entry: "test/plugin-api/contract-worker.ts",
  isolates: 2,
});
const other = useOrigin();

it("a plugin's own helpers are not taken for parts of the contract", async () => {
  const copying = { headers: { "x-copy": "$arg_a" } };
  const { status, body } = await call(`${await route({ "with-helpers": {}, "proxy-rewrite": copying })}?a=1`);
  expect([status, body.headers]).toMatchObject([200, { "x-sent": "once", "x-copy": "1" }]);
});

describe("a user's authentication plugin", () => {
  it("finds consumers and credentials, hides the token, and keeps it unique and secret", async () => {
    const holding = (token, plan?) => ({ plugins: { "token-auth": { token, plan } } });
    await gateway.put("consumers/ada", { username: "ada", ...holding("first-token") });
    await gateway.put("consumers/ada/credentials/spare", holding("second-token", "gold"));
    const copying = { headers: { "x-copy": "$arg_token" }, _meta: { priority: 9999 } };
    const path = await route({ "token-auth": {}, "proxy-rewrite": copying });

    const { body } = await call(`${path}?token=first-token&a=1`);
    expect(body).toMatchObject({ url: `${path}?a=1`, headers: { "x-consumer-username": "ada", "x-plan": "free" } });
    expect(JSON.stringify(body)).not.toContain("first-token");
    const { headers } = (await call(`${path}?token=second-token`)).body;
    expect(headers).toMatchObject({ "x-credential-identifier": "spare", "x-plan": "gold" });
    expect(await call(`${path}?token=other`)).toMatchObject({ status: 401, body: { error_msg: "unknown token" } });

    expect(await objection(holding("first-token").plugins, "consumer")).toContain("ada");
    const seen = await gateway.admin("GET", "consumers/ada", undefined, { key: VIEWER_KEY });
    expect(JSON.stringify(seen.body)).not.toContain("first-token");
  });
});

describe.each(["rewrite", "access"])("in the %s phase", (phase) => {
  it.each(TARGETS)("identify brings in the consumer's plugins, in front of a %s", async (target) => {
    const username = `${phase}-${target}`;
    const limit = (count) => ({ "limit-count": { count, time_window: 3600 } });
    await gateway.put("consumers", {
      username,
      plugins: { ...limit(2), "proxy-rewrite": { headers: { "x-own": "1" } } },
    });
    const path = await route({ trusting: { phase }, ...limit(1) }, target);
    const replies = await inTurn(3, () => call(`${path}?as=${username}`));
    expect(statusesOf(replies)).toEqual([200, 200, 503]);
    expect(replies[0].body.headers).toMatchObject({ "x-consumer-username": username, "x-own": "1" });
    expect((await call(`${path}?as=nobody`)).status).toBe(401);
  });

  it("identify does not let a consumer past its own guard of a higher priority", async () => {
    await gateway.put("consumers", { username: "barred", plugins: { "ip-restriction": { whitelist: ["10.0.0.1"] } } });
    expect((await call(`${await route({ trusting: { phase } })}?as=barred`)).status).toBe(403);
  });

  it.each(TARGETS)("setBody gives a %s the new body, and later conditions read that", async (target) => {
    const guard = { blacklist: ["0.0.0.0/0"], _meta: { priority: 1, filter: [["post_arg.role", "==", "admin"]] } };
    const send = async (text, body) => {
      const path = await route({ "new-body": { text, phase }, "ip-restriction": guard }, target);
      const headers = { "content-type": "application/json", "content-md5": "old" };
      return call(path, { method: "POST", headers, body });
    };
    expect((await send('{"role":"admin"}', '{"role":"guest"}')).status).toBe(403);
    expect(reached(target)).toEqual([]);
    for (const text of ['{"role":"gäst"}', ""]) {
      const { body } = await send(text, '{"role":"admin"}');
      expect([body.body ?? "", body.headers["content-md5"]]).toEqual([text, undefined]);
    }
  });
});

it("useUpstream takes an id or an upstream of the plugin's own, which is checked", async () => {
  const upstream = { nodes: { [other.node]: 1 } };
  await gateway.put("upstreams/other", upstream);
  const path = await route({ choosing: { own: upstream } });
  expect([(await call(path)).body.name, (await call(`${path}?to=other`)).body.name]).toEqual([other.name, other.name]);
  expect((await call(`${path}?to=missing`)).status).toBe(502);
  expect(await objection({ choosing: { own: { nodes: 1 } } })).toContain("nodes");
});

it("templates, conditions and patterns work as in built-in plugins", async () => {
  const greeting = { when: [["arg_n", ">", 1]], text: "$1 at $host, ${arg_x ?? none}", name: "/(\\w+)$" };
  const path = await route({ greeting });
  expect((await call(`${path}/ada?n=2`)).body).toBe("ada at 127.0.0.1, none");
  expect((await call(`${path}/ada?n=1`)).body.name).toBe(origin.name);
  expect(await objection({ greeting: { ...greeting, when: [["nothing", "==", 1]] } })).toContain("unknown variable");
  expect(await objection({ greeting: { ...greeting, name: "(" } })).toContain("name");
});

it("a counter is the fleet's", async () => {
  const path = await route({ "twice-only": {} });
  const second = gateway.isolates[1];
  const ask = async (isolate) => (await isolate.fetch(path)).json();
  expect(await ask(gateway)).toMatchObject({ allowed: true, remaining: 1 });
  await expect.poll(() => ask(second)).toHaveProperty("allowed");
  expect(await ask(gateway)).toMatchObject({ allowed: false });
});

it("callService gives the response, or says why none came", async () => {
  const ask = async (node, timeout) => (await call(await route({ asking: { uri: `http://${node}/q`, timeout } }))).body;
  expect(await ask(origin.node, 30_000)).toMatchObject({
    method: "POST",
    body: "question",
    headers: { "x-asker": "plugin", "x-pulsegate-hops": "1" },
  });
  expect(await ask(`127.0.0.1:${await closedPort()}`, 30_000)).toEqual({ timedOut: false });
  origin.behave("hang");
  expect(await ask(origin.node, 50)).toEqual({ timedOut: true });
});

it("around can answer with a changed copy of the upstream's response", async () => {
  origin.behave((_, response) => response.end("x".repeat(500_000)));
  for (const node of [origin.node, origin.namedNode]) {
    const path = await route({ copying: {} }, "server", { upstream: { nodes: { [node]: 1 } } });
    expect((await call(path)).body).toBe("a copy");
  }
});

it("shows the request as it came, and the other ways to read it", async () => {
  const path = await route({ describing: {}, "proxy-rewrite": { uri: "/moved", method: "PUT" } });
  expect((await call(`${path}/%61;x?_method=delete`)).body).toMatchObject({
    url: expect.stringContaining(path),
    cf: { colo: "AMS" },
    original: { method: "GET", path: `${path}/%61;x`, decodedPath: `${path}/a;x`, query: "_method=delete" },
    otherPaths: [`${path}/a`],
    otherMethods: ["DELETE"],
  });
  await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
  const { body } = await call("/apisix/batch-requests", { method: "POST", body: `{"pipeline":[{"path":"${path}"}]}` });
  expect(JSON.parse(body[0].body).url).toBeNull();
});

it("a plugin's endpoint is served through public-api", async () => {
  expect((await call(await route({ "public-api": { uri: "/served" } }))).body).toBe("by the plugin");
});
