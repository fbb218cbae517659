import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { startOrigin } from "../support/origin.ts";

export const PROBE_PATH = "/status";

/** Active checks whose first result decides. */
export const quickProbes = (fields = {}) => ({
  http_path: PROBE_PATH,
  timeout: 10,
  healthy: { successes: 1 },
  unhealthy: { http_failures: 1, tcp_failures: 1, timeouts: 1 },
  ...fields,
});

export const weightsOf = (...origins) => Object.fromEntries(origins.map(({ node }) => [node, 1]));
export const probesOf = (origin) => origin.requests.filter(({ url }) => url.startsWith(PROBE_PATH));
export const trafficOf = (origin) => origin.requests.filter(({ url }) => !url.startsWith(PROBE_PATH));

/** Origins that last as long as the test. */
export function startOrigins(...behaviours) {
  return Promise.all(
    behaviours.map(async (behaviour) => {
      const origin = await startOrigin(behaviour);
      onTestFinished(() => origin.stop());
      return origin;
    }),
  );
}

/** Waits for an origin's next probes, which also lets that many intervals pass. */
export async function moreProbes(origin, count: number) {
  const target = probesOf(origin).length + count;
  await expect.poll(() => probesOf(origin).length).toBeGreaterThanOrEqual(target);
}

/** Absence cannot be waited for: this watches for longer than the 1 s interval. */
export async function expectNoProbes(...origins) {
  const count = () => origins.flatMap((origin) => probesOf(origin)).length;
  const probesInAWhile = async () => {
    const before = count();
    await sleep(1300);
    return count() - before;
  };
  // A probe that was already on its way may still arrive, however late.
  await expect.poll(probesInAWhile).toBe(0);
}

/** Load can only make probes rarer, so this holds on a busy machine. */
export function expectOneStream(origin, since: number) {
  const probes = probesOf(origin).filter(({ time }) => time >= since);
  expect(probes.length).toBeGreaterThan(0);
  expect(probes.length).toBeLessThanOrEqual(Math.ceil((Date.now() - since) / 1000) + 1);
}

let upstreamsMade = 0;

/** Stores an upstream and a route to it, which last as long as the test. */
export async function checkedUpstream(gateway, upstream) {
  const id = `u${++upstreamsMade}`;
  const name = `upstreams/${id}`;
  await gateway.put(name, upstream);
  const route = () => ({ uri: `/${id}`, upstream_id: id });
  await gateway.put(`routes/${id}`, route());
  onTestFinished(async () => {
    gateway.inject?.();
    await gateway.admin("DELETE", `routes/${id}`);
    await gateway.admin("DELETE", name);
  });

  const entry = async () => (await gateway.control("GET", name)).body;
  const nodePath = ({ node }) => `${name}/nodes/${encodeURIComponent(node)}`;
  const node = async (origin) => (await gateway.control("GET", nodePath(origin))).body;
  /** Gives the status, and the name of the origin that answered. */
  const request = async (isolate = gateway, init = {}) => {
    const response = await isolate.fetch(`/${id}`, init);
    return { status: response.status, name: (await response.json()).name };
  };
  const reached = async (count = 6, isolate = gateway) => {
    const names = new Set();
    for (let sent = 0; sent < count; sent++) names.add((await request(isolate)).name);
    return [...names].sort();
  };
  return {
    id,
    name,
    entry,
    nodePath,
    node,
    request,
    reached,
    /** A write brings an isolate up to date at once. */
    shareWith: (isolate) => isolate.put(`routes/${id}`, route()),
    edit: (changes, isolate = gateway) => isolate.put(name, { ...upstream, ...changes }),
    events: async () => (await gateway.control("GET", `${name}/events`)).body,
    becomes: (origin, status: string) => expect.poll(async () => (await node(origin)).status).toBe(status),
    /** Waits until an isolate's traffic goes to these origins and no other. */
    settlesOn: (origins, isolate = gateway) =>
      expect.poll(() => reached(6, isolate)).toEqual(origins.map((origin) => origin.name).sort()),
    /** Reading through the control API would wake the object, and so restore what a test took from it. */
    async stored() {
      const rows = await gateway.objectSql("UpstreamHealth", name, "SELECT part, json FROM checker");
      return Object.fromEntries(rows.map(({ part, json }) => [part, JSON.parse(json)]));
    },
    call: (method: string, ...args) => gateway.callObject("UPSTREAM_HEALTH", name, method, ...args),
    calls: (method: string) =>
      gateway.calls.filter((call) => call.name === name && call.type === `UPSTREAM_HEALTH.${method}`),
  };
}
