import { detectionBound, recoveryBound, spreadBound } from "./bounds.ts";
import { SimulatedIsolate } from "./isolate.ts";
import { nodesFor, Operator } from "./operator.ts";
import { Platform } from "./platform.ts";
import type { Product } from "./product.ts";

export interface Scenario {
  seed: number;
  isolates: number;
  /** Each is a storm of edits and faults, and then a calm in which the invariants are checked. */
  episodes: number;
}

const MOST_CALLS = 500;
/** The whole fleet starts within this long. */
const START = 2000;
/** The store's last publication after a fault, KV's cache, and the isolates' refresh. */
const CONVERGENCE = 120_000;
/** The longest that an isolate waits after failed syncs, and that an alarm is late. */
const SETTLING = 30_000;
const PROBE_WINDOW = 12_000;
const CONDITIONS = ["refusing", "erring", "hung"] as const;

/** Never edited. Its node fails fewer times than its threshold, so the object's counter shows every report counted. */
const TALLY = {
  nodes: { "tally.test:8000": 1 },
  checks: { passive: { healthy: { successes: 0 }, unhealthy: { http_failures: 254 } } },
};
const TALLY_FAILURES = 240;

const isProbed = ({ checks, nodes }) => checks?.active && (checks.active.always || Object.keys(nodes).length > 1);

class Simulation {
  readonly platform: Platform;
  readonly seen = { probedUpstreams: 0, silentUpstreams: 0, outages: 0, talliedFailures: 0 };
  readonly #scenario: Scenario;
  readonly #operator: Operator;
  readonly #fleet: SimulatedIsolate[] = [];
  readonly #ids: string[];
  readonly #requestGap: number;
  readonly #lastUsedAt = new Map<string, number>();
  readonly #deliveredFailures = new Set<unknown>();
  #failuresToCause = 0;

  constructor(product: Product, scenario: Scenario) {
    const isLarge = scenario.isolates > 250;
    this.platform = new Platform(product, scenario.seed);
    this.#scenario = scenario;
    this.#operator = new Operator(this.platform);
    this.#ids = isLarge ? ["one", "two"] : ["one", "two", "three"];
    this.#requestGap = isLarge ? 2000 : 250;
    this.platform.onSync = (name, { reports }) => {
      for (const report of name === "upstreams/tally" ? reports : [])
        if (report.outcome !== "success") this.#deliveredFailures.add(report);
    };
  }

  onAttempt(id: string, node: string): string | undefined {
    this.#lastUsedAt.set(node, this.platform.clock.now);
    if (id !== "tally" || this.#failuresToCause === 0 || !this.platform.random.chance(1 / this.#fleet.length))
      return undefined;
    this.#failuresToCause--;
    this.seen.talliedFailures++;
    return "http_failure";
  }

  async run(): Promise<void> {
    const { clock, violations } = this.platform;
    this.#operator.write(new SimulatedIsolate(this.platform), "tally", TALLY);
    await clock.advance(1000);
    while (this.#fleet.length < this.#scenario.isolates) {
      this.#sendTraffic(this.#fleet.push(new SimulatedIsolate(this.platform, this)) - 1);
      await clock.advance(Math.ceil(START / this.#scenario.isolates));
    }
    this.#checkLoad();
    for (let episode = 0; episode < this.#scenario.episodes && violations.length === 0; episode++) {
      await this.#storm();
      const upstreams = await this.#converge();
      if (violations.length > 0) return;
      await this.#checkProbeStreams(upstreams);
      await this.#checkCounts();
      await this.#checkOutages(upstreams);
      this.#checkLoad();
    }
  }

  #sendTraffic(index: number): void {
    const { clock, random } = this.platform;
    this.#fleet[index].serve();
    clock.setTimeout(() => this.#sendTraffic(index), random.between(this.#requestGap / 2, this.#requestGap));
  }

  async #storm(): Promise<void> {
    const { platform } = this;
    const { between, chance, pick } = platform.random;
    this.#failuresToCause = Math.floor(TALLY_FAILURES / this.#scenario.episodes);
    platform.isStormy = true;
    for (let steps = between(30, 120); steps > 0; steps--) {
      const id = pick(this.#ids);
      if (chance(0.3)) this.#operator.editAtRandom(pick(this.#fleet), id);
      if (chance(0.2)) platform.nodes.conditions.set(pick(nodesFor(id)), pick(["well", ...CONDITIONS]));
      if (chance(0.3)) this.#fleet[between(0, this.#fleet.length - 1)] = new SimulatedIsolate(platform, this);
      if (chance(0.15)) pick([...platform.hosts.values()]).restart();
      if (chance(0.03)) pick([...platform.hosts.values()]).loseAlarm();
      if (chance(platform.isHealthDown ? 0.04 : 0.015)) platform.isHealthDown = !platform.isHealthDown;
      if (chance(platform.troubles.size > 0 ? 0.1 : 0.02)) this.#troubleRelays();
      await platform.clock.advance(between(1, 500));
    }
    platform.isStormy = false;
    platform.isHealthDown = false;
    platform.troubles.clear();
    platform.nodes.conditions.clear();
  }

  /** Ends the relays' trouble, or begins one for all of them or for the first. */
  #troubleRelays(): void {
    const { troubles, random } = this.platform;
    if (troubles.size > 0) troubles.clear();
    else troubles.set(random.pick(["Relay", "enam/0"]), random.pick(["overloaded", 800, 5000]));
  }

  /** Gives the upstreams that the store holds, by id. */
  async #converge() {
    const { platform } = this;
    const { clock, kv, store } = platform;
    await clock.advanceUntil(() => platform.writesInFlight === 0 && this.#operator.pending === 0, CONVERGENCE);
    // Only a call can restore an alarm that the platform lost. Otherwise the store is left to itself.
    if (store.hasLostAlarm) await store.invoke("revisions");
    const query = (sql: string) => store.database.exec(sql).toArray();
    const [{ value: revision }] = query("SELECT value FROM state WHERE name = 'revision'");
    const records = query("SELECT record FROM resources").map(({ record }) => JSON.parse(record));
    this.#operator.checkNothingIsLost(records);
    this.#operator.forgetDoubts(records, revision);

    const hasConverged = () =>
      kv.revision === revision && this.#fleet.every(({ cache }) => cache.revision === revision);
    if (!(await clock.advanceUntil(hasConverged, CONVERGENCE)))
      platform.violate(`the fleet did not converge on revision ${revision}; KV holds ${kv.revision}`);
    await clock.advance(SETTLING);
    return new Map(records.map(({ id, value }) => [id, value]));
  }

  async #checkProbeStreams(upstreams): Promise<void> {
    const { clock, nodes, hosts } = this.platform;
    const since = clock.now;
    await clock.advance(PROBE_WINDOW);
    for (const id of this.#ids) {
      const upstream = upstreams.get(id) ?? { nodes: {} };
      const wanted = isProbed(upstream) ? PROBE_WINDOW / 1000 / upstream.checks.active.healthy.interval : 0;
      this.seen[wanted ? "probedUpstreams" : "silentUpstreams"]++;
      for (const node of nodesFor(id)) {
        const [expected, sent] = [node in upstream.nodes ? wanted : 0, nodes.probesSince(node, since)];
        if (Math.abs(sent - expected) > Math.min(expected, 1))
          this.platform.violate(`${node} got ${sent} probes where ${expected} were due`);
      }
      const hasAlarm = (hosts.get(`upstreams/${id}`)?.alarmAt ?? null) !== null;
      if (hasAlarm !== wanted > 0)
        this.platform.violate(`the object of ${id} has ${hasAlarm ? "an idle" : "no"} alarm`);
    }
  }

  async #inspect(id: string) {
    const name = `upstreams/${id}`;
    return this.platform.host("UpstreamHealth", name).invoke("inspect", [{ name, revision: 0 }]);
  }

  async #checkCounts(): Promise<void> {
    const delivered = this.#deliveredFailures.size;
    const counted = (await this.#inspect("tally")).nodes[0]?.health.counter.http_failure ?? 0;
    if (counted !== delivered || counted > this.seen.talliedFailures)
      this.platform.violate(
        `${this.seen.talliedFailures} failures, of which ${delivered} arrived, were counted as ${counted}`,
      );
  }

  /** Kills and mends one node of each upstream that has checks and another node to turn to. */
  async #checkOutages(upstreams): Promise<void> {
    const outages = this.#ids.filter(
      (id) => upstreams.get(id)?.checks && Object.keys(upstreams.get(id).nodes).length > 1,
    );
    let running = outages.length;
    for (const id of outages) this.#checkOutage(id, upstreams.get(id)).finally(() => running--);
    await this.platform.clock.advanceUntil(() => running === 0, Number.POSITIVE_INFINITY);
  }

  #checkLoad(): void {
    for (const [name, { usage }] of this.platform.hosts) {
      if (usage.mostCallsInASecond >= MOST_CALLS)
        this.platform.violate(`${name} took ${usage.mostCallsInASecond} calls in a second`);
    }
  }

  async #checkOutage(id: string, { nodes: listed, checks: { active, passive } }): Promise<void> {
    const { clock, nodes, random } = this.platform;
    const node = random.pick(Object.keys(listed));
    const condition = random.pick(CONDITIONS);
    const spread = spreadBound(this.#fleet.length, this.#requestGap);
    const killedAt = clock.now;
    this.seen.outages++;

    nodes.conditions.set(node, condition);
    if (active) {
      await clock.sleep(detectionBound(active, condition) + spread);
      const droppedAt = clock.now;
      await clock.sleep(2 * this.#requestGap + 3000);
      if (this.#lastUsedAt.get(node) > droppedAt)
        this.platform.violate(`${node}, ${condition}, was not dropped in time`);
    } else {
      // Long enough for each isolate's rotation to bring it two attempts, and for the second to time out.
      await clock.sleep(2 * Object.keys(listed).length * this.#requestGap + 1000 + spread);
      const { events } = await this.#inspect(id);
      if (!events.some((event) => event.node === node && event.to === "unhealthy" && event.time > killedAt))
        this.platform.violate(`${node}, ${condition}, was not dropped in time by traffic`);
    }

    nodes.conditions.delete(node);
    const failTimeout = (passive?.fail_timeout ?? 0) * 1000;
    await clock.sleep((active ? recoveryBound(active, condition) : 1000 + failTimeout) + spread);
    if (this.#fleet.some((isolate) => isolate.avoids(id, node)))
      this.platform.violate(`${node}, once ${condition}, did not return in time`);
  }
}

/** Throws, naming the seed, when an invariant is broken. Otherwise tells what the run came across. */
export async function simulate(product: Product, scenario: Scenario) {
  const simulation = new Simulation(product, scenario);
  const { violations, hosts, clock, kv } = simulation.platform;
  const startedAt = clock.now;
  await simulation.run().catch((error) => violations.push(error.stack));
  if (violations.length > 0) {
    const { seed, isolates, episodes } = scenario;
    const command = `npm run simulate -- --seed ${seed} --isolates ${isolates} --episodes ${episodes}`;
    throw new Error(`Seed ${seed} failed. To repeat it: ${command}\n${violations.slice(0, 5).join("\n")}`);
  }
  return {
    ...simulation.seen,
    revisions: kv.revision,
    seconds: Math.round((clock.now - startedAt) / 1000),
    relayCalls: simulation.platform.relays.reduce((sum, { usage }) => sum + usage.calls, 0),
    mostCallsInASecond: Math.max(...[...hosts.values()].map(({ usage }) => usage.mostCallsInASecond)),
  };
}
