import { describe, expect, onTestFinished, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { startTcpOrigin } from "../support/origin.ts";
import {
  checkedUpstream,
  expectNoProbes,
  moreProbes,
  PROBE_PATH,
  probesOf,
  quickProbes,
  startOrigins,
  trafficOf,
  weightsOf,
} from "./setup.ts";

const boundRequests: string[] = [];
const gateway = useGateway({
  vars: { PROBE_TOKEN: "from-a-secret" },
  serviceBindings: {
    PRIVATE: (request) => {
      boundRequests.push(request.url);
      const { hostname } = new URL(request.url);
      return Response.json({ name: hostname }, { status: hostname === "bad.internal" ? 503 : 200 });
    },
  },
});

const probed = (nodes, fields = {}) =>
  checkedUpstream(gateway, { nodes, checks: { active: quickProbes({ always: true, ...fields }) } });

describe("APISIX's example", () => {
  const checks = {
    active: {
      timeout: 5,
      http_path: "/status",
      host: "foo.com",
      req_headers: ["User-Agent: curl/7.29.0"],
      healthy: { interval: 2, successes: 1 },
      unhealthy: { interval: 1, http_failures: 2 },
    },
    passive: {
      healthy: { http_statuses: [200, 201], successes: 3 },
      unhealthy: { http_statuses: [500], http_failures: 3, tcp_failures: 3 },
    },
  };

  test.for(["routes", "services", "upstreams"])("works unchanged in %s", async (kind) => {
    const [good, bad] = await startOrigins("echo", 500);
    const upstream = { nodes: weightsOf(good, bad), type: "roundrobin", retries: 2, checks };
    const use = { routes: { upstream }, services: { service_id: "example" }, upstreams: { upstream_id: "example" } };
    if (kind !== "routes") await gateway.put(`${kind}/example`, kind === "services" ? { upstream } : upstream);
    await gateway.put("routes/example", { uri: "/example", ...use[kind] });
    onTestFinished(async () => {
      for (const owner of ["routes", kind]) await gateway.admin("DELETE", `${owner}/example`);
    });

    await gateway.raw("/example");
    const statuses = async () =>
      (await gateway.control("GET", `${kind}/example`)).body.nodes.map((node) => node.status);
    await expect.poll(statuses).toEqual(["healthy", "unhealthy"]);
    expect(probesOf(good)[0].headers).toMatchObject({ host: "foo.com", "user-agent": "curl/7.29.0" });
    const fourRequests = () => Promise.all([1, 2, 3, 4].map(async () => (await gateway.raw("/example")).status));
    await expect.poll(fourRequests).toEqual([200, 200, 200, 200]);
  });
});

describe("a probe", () => {
  test.for(["node", "namedNode"])("to a %s carries the port, path, method, headers and body set", async (form) => {
    const [origin, monitor] = await startOrigins("echo", "echo");
    await probed(
      { [origin[form]]: 1 },
      {
        port: monitor.port,
        http_path: `${PROBE_PATH}?deep=1&token=hidden`,
        http_method: "POST",
        http_req_body: "ping",
        req_headers: ["X-Plain: a:b", "Authorization: Bearer sealed", "X-Token: $ENV://PROBE_TOKEN"],
      },
    );
    await expect.poll(() => monitor.requests[0]?.body.toString()).toBe("ping");
    expect(monitor.requests[0]).toMatchObject({
      method: "POST",
      url: "/status?deep=1&token=hidden",
      headers: { host: monitor[form], "x-plain": "a:b", authorization: "Bearer sealed", "x-token": "from-a-secret" },
    });
    expect(origin.requests).toEqual([]);
  });

  test("takes upstream_host when pass_host is rewrite", async () => {
    const [origin] = await startOrigins("echo");
    await checkedUpstream(gateway, {
      nodes: weightsOf(origin),
      pass_host: "rewrite",
      upstream_host: "inner.example",
      checks: { active: quickProbes({ always: true }) },
    });
    await expect.poll(() => origin.requests[0]?.headers.host).toBe("inner.example");
  });

  test("follows no redirect, bypasses caches and cancels its body", async () => {
    const endless = (_request, response) => response.writeHead(302, { location: "/elsewhere" }).write("more");
    const [named, addressed] = await startOrigins(endless, endless);
    const upstream = await probed({ [named.namedNode]: 1, [addressed.node]: 1 });
    for (const origin of [named, addressed]) await expect.poll(() => origin.requests[0]?.aborted).toBe(true);
    expect(named.requests[0].headers["cache-control"]).toBe("no-cache");
    expect([...trafficOf(named), ...trafficOf(addressed)]).toEqual([]);
    expect((await upstream.entry()).nodes.map(({ status }) => status)).toEqual(["healthy", "healthy"]);
  });

  test("counts each kind of failure apart, and an unlisted status as nothing", async () => {
    const [erring, resetting, hung, unreachable, unlisted] = await startOrigins(500, "reset", "hang", 521, 418);
    const garbled = await startTcpOrigin("not HTTP at all\r\n\r\n");
    onTestFinished(() => garbled.stop());
    const quick = await probed(weightsOf(hung), { timeout: 0.25 });
    const upstream = await probed(weightsOf(erring, resetting, { node: unreachable.namedNode }, garbled, unlisted));

    const kinds = async ({ entry }) =>
      (await entry()).nodes.map(({ counter }) => Object.keys(counter).filter((kind) => counter[kind] > 0));
    await expect.poll(() => kinds(quick)).toEqual([["timeout_failure"]]);
    await moreProbes(unlisted, 1);
    await expect
      .poll(() => kinds(upstream))
      .toEqual([["http_failure"], ["tcp_failure"], ["tcp_failure"], ["http_failure"], []]);
  });

  test("of type tcp only connects", async () => {
    const [origin] = await startOrigins(500);
    await origin.stop();
    const upstream = await probed(weightsOf(origin), { type: "tcp" });
    await upstream.becomes(origin, "unhealthy");
    await origin.start();
    await upstream.becomes(origin, "healthy");
    expect(origin.requests).toEqual([]);
  });

  test("goes through the upstream's binding", async () => {
    const upstream = await checkedUpstream(gateway, {
      binding: "PRIVATE",
      nodes: { "good.internal:80": 1, "bad.internal:8080": 1 },
      checks: { active: quickProbes() },
    });
    await upstream.settlesOn([{ name: "good.internal" }]);
    expect(boundRequests).toContain("http://bad.internal:8080/status");
  });

  test("that cannot be built is logged, and is not held against the node", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await probed(weightsOf(origin), { req_headers: ["X-Token: $ENV://UNSET"] });
    await expect.poll(() => gateway.logs.filter((line) => /probe_failed.*UNSET/.test(line)).length).toBeGreaterThan(1);
    expect((await upstream.node(origin)).status).toBe("healthy");
  });
});

test("with healthy and unhealthy left out, APISIX's defaults take a node out and bring it back", async () => {
  const [origin] = await startOrigins("reset");
  const checks = { active: { always: true, timeout: 10 } };
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks });
  await upstream.becomes(origin, "unhealthy");
  expect((await upstream.node(origin)).counter.tcp_failure).toBe(2);
  origin.behave("echo");
  await upstream.becomes(origin, "healthy");
  expect((await upstream.node(origin)).counter.success).toBe(2);
  expect(origin.requests[0]).toMatchObject({ method: "GET", url: "/" });
});

test("healthy and unhealthy nodes keep their own intervals", async () => {
  const [good, bad] = await startOrigins("echo", 500);
  await probed(weightsOf(good, bad), { healthy: { interval: 3600 } });
  await moreProbes(bad, 3);
  expect(probesOf(good)).toHaveLength(1);
});

test("six probes are under way at most, and the next starts when one ends", async () => {
  const held = [];
  const origins = await startOrigins(...Array(8).fill((_request, response) => held.push(response)));
  await probed(weightsOf(...origins), { timeout: 60, healthy: { interval: 3600 } });
  await expect.poll(() => held.length).toBe(6);
  await expectNoProbes(...origins);
  expect(held).toHaveLength(6);
  held[0].end();
  await expect.poll(() => held.length).toBe(7);
});

test.for([{}, { regions: ["wnam", "weur", "apac"] }])(
  "with %j, six nodes that begin to hang hold up no other",
  async (fields) => {
    const origins = await startOrigins(...Array(12).fill("echo"));
    await probed(weightsOf(...origins), { timeout: 60, ...fields });
    await moreProbes(origins.at(-1), 4);
    for (const origin of origins.slice(0, 6)) origin.behave("hang");
    const threeRounds = 3 * (fields.regions?.length ?? 1);
    await Promise.all(origins.slice(6).map((origin) => moreProbes(origin, threeRounds)));
  },
);

describe("probing", () => {
  test("starts at the first request, and ends after idle_timeout until the next", async () => {
    const [one, other] = await startOrigins("echo", "echo");
    const checks = { active: quickProbes({ idle_timeout: 1.5 }) };
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(one, other), checks });
    expect(await upstream.entry()).toMatchObject({ running: false });
    await expectNoProbes(one, other);
    expect(one.requests).toEqual([]);

    await upstream.request();
    await expect.poll(() => probesOf(one).length).toBeGreaterThan(0);
    await expect.poll(async () => (await upstream.entry()).running).toBe(false);
    await expectNoProbes(one, other);
    await Promise.all([moreProbes(one, 1), upstream.request()]);
  });

  test("leaves a single node alone", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: { active: quickProbes() } });
    await upstream.request();
    await expectNoProbes(origin);
    expect(probesOf(origin)).toEqual([]);
  });
});

test("with every node unhealthy traffic still flows, unless all_unhealthy is reject", async () => {
  const failsProbes = (request, response) => response.writeHead(request.url === PROBE_PATH ? 500 : 200).end("{}");
  const origins = await startOrigins(failsProbes, failsProbes);
  const active = quickProbes({ always: true });
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(...origins), checks: { active } });
  for (const origin of origins) await upstream.becomes(origin, "unhealthy");
  await upstream.reached(4);
  expect(origins.map((origin) => trafficOf(origin).length)).toEqual([2, 2]);

  await upstream.edit({ checks: { active, all_unhealthy: "reject" } });
  await expect.poll(async () => (await upstream.request()).status).toBe(503);
  const sent = origins.flatMap(trafficOf).length;
  await upstream.reached(4);
  expect(origins.flatMap(trafficOf)).toHaveLength(sent);
});

test.for([
  [{}, "needs active or passive"],
  [{ active: { healthy: { interval: 0 } } }, "interval"],
  [{ active: { unhealthy: { timeouts: 255 } } }, "timeouts"],
  [{ active: { http_req_body: "ping" } }, "set http_method"],
  [{ active: { req_headers: ["X-One: a\r\nX-Two: b"] } }, "req_headers"],
  [{ passive: {}, notify: { uri: "chat" } }, "notify"],
])("checks of %j are refused", async ([checks, reason]) => {
  const reply = await gateway.admin("PUT", "upstreams/refused", { nodes: { "localhost:1": 1 }, checks });
  expect(reply).toMatchObject({ status: 400, body: { error_msg: expect.stringContaining(reason) } });
});
