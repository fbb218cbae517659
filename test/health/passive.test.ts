import { describe, expect, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useServer } from "../support/hooks.ts";
import { checkedUpstream, quickProbes, startOrigins, trafficOf, weightsOf } from "./setup.ts";

const gateway = useServer(() => startFaultyGateway({ isolates: 2 }));
const HOUR = 3600;
const NO_COUNTS = { success: 0, http_failure: 0, tcp_failure: 0, timeout_failure: 0 };

/** Tries the origins in the order given. */
const inOrder = (origins, passive, fields = {}) =>
  checkedUpstream(gateway, { type: "failover", nodes: weightsOf(...origins), checks: { passive }, ...fields });

const expectCounts = (upstream, origin, counts) =>
  expect.poll(async () => (await upstream.node(origin)).counter).toEqual({ ...NO_COUNTS, ...counts });

describe("passive checks", () => {
  test("hear of every attempt, the last one too, each by its kind", async () => {
    const [resetting, erring, hung] = await startOrigins("reset", 503, "hang");
    const fields = { retry_on: { http_statuses: [503] }, timeout: { connect: 10, send: 10, read: 1.5 } };
    const upstream = await inOrder([resetting, erring, hung], {}, fields);
    await upstream.request();
    await expectCounts(upstream, resetting, { tcp_failure: 1 });
    await expectCounts(upstream, erring, { http_failure: 1 });
    await expectCounts(upstream, hung, { timeout_failure: 1 });
  });

  test("do not count a client that leaves", async () => {
    const [origin] = await startOrigins("hang");
    const upstream = await inOrder([origin], {});
    const client = new AbortController();
    const left = gateway.raw(`/${upstream.id}`, { signal: client.signal }).catch(() => {});
    await expect.poll(() => origin.requests.length).toBe(1);
    client.abort();
    await left;
    await expect.poll(() => origin.requests[0].aborted).toBe(true);
    // Reports arrive in order, so this one shows that none came before it.
    origin.behave(500);
    await upstream.request();
    await expectCounts(upstream, origin, { http_failure: 1 });
  });

  test("work alone: a node returns after fail_timeout, and no alarm remains", async () => {
    const [bad, good] = await startOrigins(500, "echo");
    const upstream = await inOrder(
      [bad, good],
      { fail_timeout: 2, unhealthy: { http_failures: 2 } },
      { type: "roundrobin" },
    );
    await upstream.reached(4);
    bad.behave("echo");
    await expect.poll(async () => (await upstream.stored()).state.events).toHaveLength(2);
    const [back, out] = await upstream.events();
    expect([out.cause, back.cause]).toEqual(["traffic: http failure", "fail_timeout passed"]);
    expect(Date.parse(back.time) - Date.parse(out.time)).toBeGreaterThanOrEqual(2000);
    await upstream.settlesOn([bad, good]);
    expect(await upstream.call("readAlarm")).toBeNull();
  });

  test("let a success clear earlier failures", async () => {
    const [origin] = await startOrigins(500);
    const upstream = await inOrder([origin], {});
    await upstream.reached(2);
    origin.behave("echo");
    await upstream.request();
    await expectCounts(upstream, origin, { success: 1 });
  });

  test("ignore a failure whose request began before the node recovered", async () => {
    const held = [];
    const [origin] = await startOrigins((_request, response) => held.push(response));
    const upstream = await inOrder([origin], { max_fails: 1, fail_timeout: 0.3 });
    const slow = upstream.request();
    await expect.poll(() => held.length).toBe(1);
    const startedAt = Date.now();
    await gateway.control("POST", `${upstream.nodePath(origin)}/failures`);
    await expect.poll(upstream.events).toHaveLength(2);

    held[0].writeHead(500).end("{}");
    await slow;
    await upstream.call("sync", { reports: [{ node: origin.node, outcome: "http_failure", times: 1, startedAt }] });
    await expect.poll(() => upstream.calls("sync").length).toBe(2);
    expect(await upstream.events()).toHaveLength(2);
  });

  test("ignore successes that another isolate gathered before the node went out", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await inOrder([origin], { fail_timeout: HOUR, unhealthy: { http_failures: 1 } });
    const startedAt = Date.now();
    await gateway.control("POST", `${upstream.nodePath(origin)}/failures`);
    await upstream.call("sync", { reports: [{ node: origin.node, outcome: "success", times: 50, startedAt }] });
    expect((await upstream.node(origin)).status).toBe("unhealthy");
  });

  test("clear the counters of a lone node that has active checks but no probes", async () => {
    const [origin] = await startOrigins("reset");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: { active: quickProbes() } });
    await upstream.request();
    await expectCounts(upstream, origin, { tcp_failure: 1 });
    origin.behave(404);
    await upstream.request();
    await expectCounts(upstream, origin, { success: 1 });
  });
});

describe("the window policy", () => {
  const statuses = async (upstream, count, isolate = gateway) => {
    const seen = [];
    while (seen.length < count) seen.push((await upstream.request(isolate)).status);
    return seen;
  };

  test("shared-dict takes a node out for the whole fleet after max_fails in a row", async () => {
    const [first, second] = await startOrigins(501, "echo");
    const upstream = await inOrder([first, second], { max_fails: 3, fail_timeout: HOUR });
    await statuses(upstream, 2);
    first.behave(404);
    await upstream.request();
    first.behave(501);
    expect(await statuses(upstream, 4)).toEqual([501, 501, 501, 200]);

    await upstream.becomes(first, "unhealthy");
    await upstream.shareWith(gateway.isolates[1]);
    await upstream.settlesOn([second], gateway.isolates[1]);
    expect((await upstream.entry()).mode).toBe("shared-dict");
  });

  test("round-robin takes a node out at its first failure, in this isolate only, and calls no object", async () => {
    const [first, second] = await startOrigins(500, "echo");
    const upstream = await inOrder([first, second], { mode: "round-robin", max_fails: 5, fail_timeout: HOUR });
    expect(await statuses(upstream, 3)).toEqual([500, 200, 200]);
    await upstream.shareWith(gateway.isolates[1]);
    expect(await statuses(upstream, 2, gateway.isolates[1])).toEqual([500, 200]);
    expect((await upstream.node(first)).status).toBe("unhealthy");
    expect(gateway.calls.filter(({ name }) => name === upstream.name)).toEqual([]);
  });

  test("round-robin lets the node back after fail_timeout", async () => {
    const [first, second] = await startOrigins(500, "echo");
    const upstream = await inOrder([first, second], { mode: "round-robin", fail_timeout: 0.5 }, { type: "roundrobin" });
    await upstream.reached(2);
    first.behave("echo");
    await upstream.settlesOn([first, second]);
  });

  test("disabled never takes a node out", async () => {
    const [first, second] = await startOrigins(500, "echo");
    const upstream = await inOrder([first, second], { mode: "disabled" });
    expect(await statuses(upstream, 8)).toEqual(Array(8).fill(500));
    expect(gateway.calls.filter(({ name }) => name === upstream.name)).toEqual([]);
  });

  test.for(["shared-dict", "round-robin", "disabled"])("retry moves even a POST on, in %s", async (mode) => {
    const origins = await startOrigins(500, "reset", "echo");
    const upstream = await inOrder(origins, { mode, retry: true });
    const reply = await upstream.request(gateway, { method: "POST", body: "once" });
    expect(reply).toEqual({ status: 200, name: origins[2].name });
    expect(origins[2].requests.map(({ body }) => String(body))).toEqual(["once"]);
  });

  test("without retry the first failure goes to the client", async () => {
    const [first, second] = await startOrigins("reset", "echo");
    const upstream = await inOrder([first, second], { max_fails: 3 });
    expect((await upstream.request()).status).toBe(502);
    expect(second.requests).toEqual([]);
  });

  test("failover keeps one endpoint, moves when it is marked unhealthy, and stays when it returns", async () => {
    const [first, second, third] = await startOrigins("echo", "echo", "echo");
    const passive = { max_fails: 2, fail_timeout: HOUR, retry: true };
    const upstream = await inOrder([first, second, third], passive);
    expect(await upstream.reached()).toEqual([first.name]);

    first.behave(500);
    expect(await upstream.reached(1)).toEqual([second.name]);
    first.behave("echo");
    expect(await upstream.reached()).toEqual([first.name]);

    first.behave(500);
    const before = trafficOf(first).length;
    expect(await upstream.reached()).toEqual([second.name]);
    expect(trafficOf(first)).toHaveLength(before + 2);

    first.behave("echo");
    await gateway.control("PUT", upstream.nodePath(first), { override: "healthy" });
    const syncs = upstream.calls("sync").length;
    await expect.poll(() => upstream.request().then(() => upstream.calls("sync").length)).toBeGreaterThan(syncs + 1);
    expect(await upstream.reached()).toEqual([second.name]);
    expect(third.requests).toEqual([]);
  });
});
