import { SimulatedIsolate } from "./isolate.ts";
import { Platform } from "./platform.ts";
import type { Product } from "./product.ts";
import { ReleasedIsolate } from "./released.ts";

const KV_LAG = 60_000;
const ONE_FAILURE = { http_failures: 1, tcp_failures: 1, timeouts: 1 };
/** A busy isolate has a request at least this often. */
export const REQUEST_GAP = 250;
export const REGIONS = ["enam", "wnam", "weur", "apac"];

export const nodeOf = (id: string | number, name = "a") => `${name}.${id}.test:8000`;

/** Isolates with steady traffic to checked upstreams, while KV lags by a minute. */
export async function busyFleet(product: Product, options = {}) {
  const { seed = 1, upstreams = 1, usedByEach = Math.min(upstreams, 4), hasRelays = true, vars = {} } = options;
  const { checks = { active: { healthy: { interval: 5 }, unhealthy: ONE_FAILURE } } } = options;
  const platform = Object.assign(new Platform(product, seed), { hasRelays, vars });
  const { clock, random, hosts } = platform;
  const ids = Array.from({ length: upstreams }, (_, index) => String(index));
  const members = [];
  const lastUsedAt = new Map<string, number>();
  let commits = 0;

  const upstreamOf = (id: string) => ({
    id,
    binding: "NODES",
    nodes: { [nodeOf(id)]: 1, [nodeOf(id, "b")]: 1 },
    checks,
  });
  async function commit(write): Promise<number> {
    const committing = platform.store.invoke("commit", [{ id: `commit-${++commits}`, since: 0, write }]);
    await clock.advance(commits === 1 ? 1100 : 0);
    return (await committing).revision;
  }
  await commit({ type: "replace", drafts: ids.map((id) => ({ kind: "upstreams", id, value: upstreamOf(id) })) });
  await clock.advance(KV_LAG + 35_000);
  platform.kv.lag = KV_LAG;

  const observer = {
    onAttempt(id: string, node: string) {
      lastUsedAt.set(node, clock.now);
      return fleet.outcomeOf(id, node);
    },
  };
  function sendTraffic(member): void {
    if (member.isQuiet) return;
    const sentAt = clock.now;
    member.isolate.serve([random.pick(member.ids)]).then(() => {
      fleet.longestWait = Math.max(fleet.longestWait, clock.now - sentAt);
    });
    clock.setTimeout(() => sendTraffic(member), random.between(REQUEST_GAP / 2, REQUEST_GAP));
  }
  const busy = () => members.filter(({ isQuiet }) => !isQuiet).map(({ isolate }) => isolate);
  const current = () => busy().filter((isolate) => isolate instanceof SimulatedIsolate);
  const inspect = (id: string, command?) =>
    platform
      .host("UpstreamHealth", `upstreams/${id}`)
      .invoke("inspect", [{ name: `upstreams/${id}`, revision: 0 }, command]);

  const fleet = {
    platform,
    members,
    lastUsedAt,
    longestWait: 0,
    outcomeOf: (_id: string, _node: string): string | undefined => undefined,
    inspect,
    wait: (milliseconds: number) => clock.advance(milliseconds),
    /** One that has only the requests that the test sends it. */
    newIsolate: () => new SimulatedIsolate(platform, observer),

    /** Each uses the first upstream, and some others. */
    async start(count: number, { within = 1000, regions = 1, isReleased = false } = {}) {
      for (let index = 0; index < count; index++) {
        const region = REGIONS[index % regions];
        const isolate = isReleased ? new ReleasedIsolate(platform) : new SimulatedIsolate(platform, observer, region);
        const others = Array.from(
          { length: usedByEach - 1 },
          (_, turn) => ids[1 + ((index * (usedByEach - 1) + turn) % (upstreams - 1))],
        );
        const member = { isolate, ids: ["0", ...others], isQuiet: false };
        members.push(member);
        clock.setTimeout(() => sendTraffic(member), random.between(0, within));
      }
      await clock.advance(within);
    },
    quieten(some = members) {
      for (const member of some) member.isQuiet = true;
    },
    wake(some = members) {
      for (const member of some.filter(({ isQuiet }) => isQuiet)) {
        member.isQuiet = false;
        clock.setTimeout(() => sendTraffic(member), random.between(0, 1000));
      }
    },

    write: (desc = "") =>
      commit({ type: "put", draft: { kind: "routes", id: "r", value: { id: "r", uri: "/", desc, upstream_id: "0" } } }),
    /** Milliseconds until every busy isolate of this release holds a new write. Infinity if not within `limit`. */
    async reachOfWrite(limit = 20_000): Promise<number> {
      const revision = await fleet.write();
      const since = clock.now;
      const isolates = current();
      const hasReached = () => isolates.every(({ cache }) => cache.revision >= revision);
      while (!hasReached() && clock.now < since + limit) await clock.advance(10);
      return hasReached() ? clock.now - since : Number.POSITIVE_INFINITY;
    },
    /** Milliseconds from the drain of a node to its last request. Only the verdict can tell an isolate of a drain. */
    async reachOfVerdict(watched = 4000): Promise<number> {
      const since = clock.now;
      await inspect("0", { node: nodeOf(0), override: "unhealthy" });
      await clock.advance(watched);
      const reach = lastUsedAt.get(nodeOf(0)) - since;
      await inspect("0", { node: nodeOf(0), override: null });
      return reach;
    },
    /** The calls of one busy isolate in a second, on average, by class of object. */
    async callRates(during: () => Promise<unknown>) {
      const isolates = current();
      const totalOf = (name: string) => isolates.reduce((sum, { calls }) => sum + calls[name], 0);
      const before = Object.keys(isolates[0].calls).map((name) => [name, totalOf(name)]);
      const since = clock.now;
      await during();
      const seconds = (clock.now - since) / 1000;
      return Object.fromEntries(
        before.map(([name, total]) => [name, (totalOf(name) - total) / isolates.length / seconds]),
      );
    },
    mostCallsInASecond: () => Math.max(...[...hosts.values()].map(({ usage }) => usage.mostCallsInASecond)),
  };
  return fleet;
}
