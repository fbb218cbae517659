import { describe, expect, onTestFinished, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useServer } from "../support/hooks.ts";
import { checkedUpstream, moreProbes, quickProbes, startOrigins, trafficOf, weightsOf } from "./setup.ts";

const gateway = useServer(() => startFaultyGateway({ isolates: 2, vars: { HOOK_TOKEN: "from-a-secret" } }));
const AS_HTML = { headers: { accept: "text/html,*/*" } };
const ISO_TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT.*Z$/);
const always = { active: quickProbes({ always: true }) };
const passive = { passive: { fail_timeout: 3600, unhealthy: { timeouts: 2 } } };

async function store(path: string, value: unknown) {
  await gateway.put(path, value);
  onTestFinished(() => gateway.admin("DELETE", path));
}

describe("reading", () => {
  test("an empty list is []", async () => {
    expect(await gateway.control("GET")).toMatchObject({ status: 200, body: [] });
  });

  test("an entry has APISIX's shape and our additions", async () => {
    const [bad] = await startOrigins(500);
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(bad), checks: always });
    await upstream.becomes(bad, "unhealthy");
    expect(await upstream.entry()).toEqual({
      name: `/apisix/${upstream.name}`,
      type: "http",
      mode: "shared-dict",
      running: true,
      nodes: [
        {
          id: bad.node,
          ip: "127.0.0.1",
          port: bad.port,
          hostname: "127.0.0.1",
          status: "unhealthy",
          counter: { success: 0, http_failure: 1, tcp_failure: 0, timeout_failure: 0 },
          override: null,
          changed_at: ISO_TIME,
          cause: "probe: status 500",
          latency_ms: expect.any(Number),
          held_by: [{ evidence: "probes", until: null }],
          evidence: {
            probes: {
              status: "unhealthy",
              counter: { success: 0, http_failure: 1, tcp_failure: 0, timeout_failure: 0 },
            },
            traffic: {
              status: "healthy",
              counter: { success: 0, http_failure: 0, tcp_failure: 0, timeout_failure: 0 },
            },
          },
          last_probe: { counted_as: "http_failure", detail: "status 500" },
        },
      ],
    });

    bad.behave("echo");
    await expect.poll(upstream.events).toEqual([
      { node: bad.node, from: "unhealthy", to: "healthy", cause: "probe: status 200", time: ISO_TIME },
      { node: bad.node, from: "healthy", to: "unhealthy", cause: "probe: status 500", time: ISO_TIME },
    ]);
  });

  test("the list has routes, services and upstreams in that order, before any traffic", async () => {
    const upstream = { nodes: { "localhost:1": 1 }, checks: passive };
    await store("upstreams/a", upstream);
    await store("services/b", { upstream });
    await store("routes/c", { uri: "/c", upstream });
    const names = async () => (await gateway.control("GET")).body.map(({ name, error_msg }) => error_msg ?? name);
    expect(await names()).toEqual(["/apisix/routes/c", "/apisix/services/b", "/apisix/upstreams/a"]);

    gateway.inject(({ name }) => (name === "services/b" ? { error: "<overloaded>", overloaded: true } : undefined));
    onTestFinished(() => gateway.inject());
    expect(await names()).toEqual(["/apisix/routes/c", expect.stringContaining("unavailable"), "/apisix/upstreams/a"]);
    expect((await gateway.control("GET", "services/b")).status).toBe(503);
    const { body: page } = await gateway.control("GET", "", undefined, AS_HTML);
    expect(page).toContain("&lt;overloaded&gt;");
    expect(page).not.toContain("<overloaded>");
  });

  test("a browser gets APISIX's table, with nodes that are out in red", async () => {
    const [good, bad, drained] = await startOrigins("echo", 500, "echo");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(good, bad, drained), checks: always });
    await upstream.becomes(bad, "unhealthy");
    await gateway.control("PUT", upstream.nodePath(drained), { override: "unhealthy" });
    const { headers, body } = await gateway.control("GET", upstream.name, undefined, AS_HTML);
    const cells = (...values) => values.map((value) => `<td>${value}</td>`).join("");
    const name = `/apisix/${upstream.name}`;
    expect(headers.get("content-type")).toContain("text/html");
    expect(body).toContain("<h1>APISIX upstream check status</h1>");
    expect(body).toContain(`<tr>${cells(1, name, "http", good.node, "healthy", 0, 0, 0, 0)}</tr>`);
    expect(body).toContain(`<tr bgcolor="#FF0000">${cells(2, name, "http", bad.node, "unhealthy", 0, 0, 1, 0)}</tr>`);
    expect(body).toContain(`<tr bgcolor="#FF0000">${cells(3, name)}`);
  });

  test("a function node is found by its encoded URI", async () => {
    const id = "http://localhost:1/api/f";
    const nodes = [{ weight: 1, function: { "azure-functions": { function_uri: `${id}?code=hidden` } } }];
    const upstream = await checkedUpstream(gateway, { nodes, checks: passive });
    expect(await upstream.node({ node: id })).toMatchObject({ id, status: "healthy" });
    expect(JSON.stringify(await upstream.entry())).not.toContain("hidden");
  });

  test.for([
    ["plugins/1", 400, "invalid src type plugins"],
    ["routes", 404, "missing src id for src type routes"],
    ["routes/absent", 404, "routes[absent] not found"],
    ["stream_routes/1", 404, "stream_routes[1] not found"],
    ["routes/plain", 404, "no checker for routes[plain]"],
    ["routes/plain/events", 404, "no checker for routes[plain]"],
  ])("%s is %i", async ([path, status, message]) => {
    await store("routes/plain", { uri: "/plain", upstream: { nodes: { "localhost:1": 1 } } });
    expect(await gateway.control("GET", path)).toMatchObject({ status, body: { error_msg: message } });
  });
});

describe("commands", () => {
  test("a drained node gets nothing, even when the other is down, until the override is lifted", async () => {
    const [drained, other] = await startOrigins("echo", "echo");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(drained, other), checks: always });
    const override = (origin, value) => gateway.control("PUT", upstream.nodePath(origin), { override: value });
    expect((await override(drained, "unhealthy")).body).toMatchObject({ override: "unhealthy", status: "healthy" });
    await upstream.settlesOn([other]);
    const before = trafficOf(drained).length;
    other.behave(500);
    await upstream.becomes(other, "unhealthy");
    const syncs = upstream.calls("sync").length;
    await expect.poll(() => upstream.request().then(() => upstream.calls("sync").length)).toBeGreaterThan(syncs + 1);
    expect(trafficOf(drained)).toHaveLength(before);

    await override(drained, null);
    await upstream.settlesOn([drained]);
    await override(other, "healthy");
    await upstream.settlesOn([drained, other]);
    expect((await upstream.events()).map(({ cause }) => cause)).toEqual([
      "override: healthy",
      "override lifted",
      "probe: status 500",
      "override: unhealthy",
    ]);
  });

  test("a failure seen elsewhere counts once, even when the answer is lost", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: passive });
    const report = (body) => gateway.control("POST", `${upstream.nodePath(origin)}/failures`, body);
    expect((await report()).body).toMatchObject({ status: "mostly_healthy", counter: { http_failure: 1 } });
    gateway.inject(({ name }) => (name === upstream.name ? { loseReply: true } : undefined));
    expect((await report({ kind: "timeout" })).status).toBe(503);
    gateway.inject();
    expect((await upstream.node(origin)).counter.timeout_failure).toBe(1);
    expect((await report({ kind: "timeout" })).body).toMatchObject({ status: "unhealthy" });
  });

  test("bad commands, and those without the admin key, are refused and change nothing", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: passive });
    const path = upstream.nodePath(origin);
    const drain = { override: "unhealthy" };
    const status = async (...call) => (await gateway.control(...call)).status;
    for (const body of [undefined, "{", [], { override: "down" }, { ...drain, more: 1 }])
      expect(await status("PUT", path, body)).toBe(400);
    expect(await status("POST", `${path}/failures`, { kind: "dns" })).toBe(400);
    expect(await status("PUT", upstream.nodePath({ node: "__proto__" }), drain)).toBe(404);
    expect(await status("PUT", path, drain, { key: VIEWER_KEY })).toBe(401);
    expect(await status("GET", path, undefined, { key: null })).toBe(401);
    expect(await status("GET", path, undefined, { key: VIEWER_KEY })).toBe(200);
    expect(await upstream.node(origin)).toMatchObject({ status: "healthy", override: null });

    await upstream.edit({ checks: { passive: { mode: "round-robin" } } });
    expect(await status("PUT", path, drain)).toBe(409);
    await upstream.edit({ checks: { passive: { mode: "disabled" } } });
    expect(await status("POST", `${path}/failures`)).toBe(409);
  });

  test.for([{}, { active: quickProbes() }])(
    "in round-robin mode beside %j, a report counts in the isolate that took it",
    async (more) => {
      const [reported, other] = await startOrigins("echo", "echo");
      const checks = { ...more, passive: { mode: "round-robin", fail_timeout: 3600 } };
      const upstream = await checkedUpstream(gateway, { nodes: weightsOf(reported, other), checks });
      const second = gateway.isolates[1];
      expect(await second.control("POST", `${upstream.nodePath(reported)}/failures`)).toMatchObject({
        status: 200,
        body: { status: "unhealthy", held_by: [{ evidence: "traffic", until: ISO_TIME }] },
      });
      expect(await upstream.reached(6, second)).toEqual([other.name]);
      expect(await upstream.reached(6)).toHaveLength(2);
      expect((await second.control("POST", `${upstream.nodePath({ node: "absent:1" })}/failures`)).status).toBe(404);
    },
  );
});

describe("notify", () => {
  const notifying = (origin, hook, headers = {}) =>
    checkedUpstream(gateway, {
      nodes: weightsOf(origin),
      checks: { ...always, notify: { uri: `${hook.namedUrl}/hooks/credential`, headers } },
    });
  const bodiesOf = (hook) => hook.requests.filter(({ body }) => body.length > 0).map(({ body }) => JSON.parse(body));

  test("sends one POST for each transition, with a text for chat", async () => {
    const [origin, hook] = await startOrigins(500, "echo");
    const upstream = await notifying(origin, hook, { "X-Token": "$ENV://HOOK_TOKEN" });
    await moreProbes(origin, 2);
    origin.behave("echo");
    await expect.poll(() => bodiesOf(hook).at(-1)?.to).toBe("healthy");
    await moreProbes(origin, 1);

    const [back, out] = await upstream.events();
    const common = { upstream: `/apisix/${upstream.name}` };
    expect(bodiesOf(hook)).toEqual([
      { ...out, ...common, text: `${upstream.name}: ${origin.node} is unhealthy (probe: status 500)` },
      { ...back, ...common, text: `${upstream.name}: ${origin.node} is healthy (probe: status 200)` },
    ]);
    expect(hook.requests[0]).toMatchObject({
      method: "POST",
      url: "/hooks/credential",
      headers: { "content-type": "application/json", "x-token": "from-a-secret" },
    });
  });

  test("tries again after a failure, which is logged without the webhook's path", async () => {
    const [origin, hook] = await startOrigins(500, "reset");
    await notifying(origin, hook);
    await expect.poll(() => gateway.logs.join()).toContain("notify_failed");
    await expect.poll(() => hook.requests.length).toBeGreaterThan(1);
    expect(gateway.logs.join()).not.toContain("credential");
  });

  test("a webhook that hangs delays no probe", async () => {
    const [origin, hook] = await startOrigins(500, "hang");
    await notifying(origin, hook);
    const probedWhileHeld = () =>
      hook.requests.some((post) => !post.aborted && origin.requests.some((probe) => probe.time > post.time));
    await expect.poll(probedWhileHeld).toBe(true);
  });
});
