import type { Platform } from "./platform.ts";

const OUTCOMES = { well: "success", refusing: "tcp_failure", erring: "http_failure", hung: "timeout_failure" };
const REQUEST_TIMEOUT = 1000;
const background = { waitUntil() {} };

export interface Observer {
  /** Hears of each attempt, and may give its outcome in place of the node's. */
  onAttempt(upstream: string, node: string): string | undefined;
}

/** One isolate's real pulse, configuration cache and pools, driven as a proxied request drives them. */
export class SimulatedIsolate {
  readonly cache;
  /** To objects, by class. */
  readonly calls = { ConfigStore: 0, UpstreamHealth: 0, Relay: 0, totals: 0 };
  requests = 0;
  readonly #pulse;
  readonly #pools;
  readonly #env;
  readonly #platform: Platform;
  readonly #observer: Observer | undefined;
  #served = 0;

  constructor(platform: Platform, observer?: Observer, region = "enam") {
    const { ConfigCache, Pulse, Pools } = platform.code;
    const now = () => platform.clock.now;
    this.#env = platform.bindings(undefined, (className, name) => this.calls[name === "totals" ? name : className]++);
    this.cache = new ConfigCache(now);
    this.#pulse = new Pulse(this.cache, this.#env, region, now);
    this.#pools = new Pools(() => this.#pulse.carrierFor);
    this.#platform = platform;
    this.#observer = observer;
  }

  avoids(id: string, node: string): boolean {
    return this.#pools.viewOf(`upstreams/${id}`)?.exclusions(this.#platform.clock.now).out.has(node) ?? false;
  }

  /** The store's answer, or undefined when the caller cannot know what became of the write. */
  async write(id: string, write: unknown) {
    const commit = { id, write, since: this.cache.revision };
    const result = await this.#platform.code
      .callStore(this.#env, (store) => store.commit(commit))
      .catch(() => undefined);
    if (result?.update) this.cache.adopt(result.update);
    return result;
  }

  /** Sends one request to each upstream, or to those named. Gives the revision that served them, once all are sent. */
  async serve(ids?: string[]): Promise<number | undefined> {
    const request = { ...background, arrival: {} };
    const poolIn = (configuration, id: string) => {
      const record = configuration.get("upstreams", id);
      return (
        record && this.#pools.get({ name: `upstreams/${id}`, upstream: record.value }, record, configuration, this.#env)
      );
    };
    const guessLink = async (held) => poolIn(held, ids?.[0])?.health?.link;
    const configuration =
      this.#pulse.configuration(background) ??
      (await this.#pulse.awaitConfiguration(request.arrival, background, guessLink).catch(() => undefined));
    if (!configuration) return undefined;
    if (configuration.revision < this.#served)
      this.#platform.violate(`an isolate went back from revision ${this.#served} to ${configuration.revision}`);
    this.#served = configuration.revision;
    const waits = [];
    for (const id of ids ?? configuration.all("upstreams").keys()) {
      const pool = poolIn(configuration, id);
      const firstView = pool?.health?.link.prepare(request);
      if (firstView) waits.push(firstView.then(() => this.#attempt(id, pool)));
      else if (pool) this.#attempt(id, pool);
    }
    if (waits.length > 0) await Promise.all(waits);
    const { now } = this.#platform.clock;
    this.requests++;
    this.#pulse.traffic?.countRequest(
      { routeId: "r", status: 200, startedAt: now, attempts: [] },
      undefined,
      background,
      now,
    );
    return configuration.revision;
  }

  #attempt(id: string, pool): void {
    const { clock, nodes } = this.#platform;
    const startedAt = clock.now;
    const node = pool.pick([], "", startedAt).id;
    const condition = nodes.conditionOf(node);
    const outcome = this.#observer?.onAttempt(id, node) ?? OUTCOMES[condition];
    const { health } = pool;
    if (!health) return;
    const isJudged = health.rules.checks.passive || outcome !== "http_failure";
    const sighting = {
      node,
      outcome: isJudged ? outcome : "success",
      startedAt,
      request: { url: 1, endpoint: 1, client: 1 },
      measure: { erred: outcome !== "success", latency: 10 },
    };
    const report = () => health.link.report(sighting, background);
    clock.setTimeout(report, condition === "hung" ? REQUEST_TIMEOUT : 10);
  }
}
