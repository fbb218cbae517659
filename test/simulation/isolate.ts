import type { Platform } from "./platform.ts";

const OUTCOMES = { well: "success", refusing: "tcp_failure", erring: "http_failure", hung: "timeout_failure" };
const REQUEST_TIMEOUT = 1000;
const background = { waitUntil() {} };

export interface Observer {
  /** Hears of each attempt, and may give its outcome in place of the node's. */
  onAttempt(upstream: string, node: string): string | undefined;
}

/** One isolate's real configuration cache, pools and health links, driven as a proxied request drives them. */
export class SimulatedIsolate {
  readonly cache;
  readonly #pools;
  readonly #env;
  readonly #platform: Platform;
  readonly #observer: Observer | undefined;
  #served = 0;

  constructor(platform: Platform, observer?: Observer) {
    this.cache = new platform.code.ConfigCache(() => platform.clock.now);
    this.#pools = new platform.code.Pools();
    this.#env = platform.bindings();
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

  /** Sends one request to each upstream. */
  async serve(): Promise<void> {
    const env = this.#env;
    const configuration = this.cache.peek(env, background) ?? (await this.cache.load(env).catch(() => undefined));
    if (!configuration) return;
    if (configuration.revision < this.#served)
      this.#platform.violate(`an isolate went back from revision ${this.#served} to ${configuration.revision}`);
    this.#served = configuration.revision;
    for (const record of configuration.all("upstreams").values()) {
      const { id, value: upstream } = record;
      const pool = this.#pools.get({ name: `upstreams/${id}`, upstream }, record, configuration, env);
      const firstView = pool.health?.link.prepare(background);
      if (firstView) firstView.then(() => this.#attempt(id, pool));
      else this.#attempt(id, pool);
    }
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
    };
    const report = () => health.link.report(sighting, background);
    clock.setTimeout(report, condition === "hung" ? REQUEST_TIMEOUT : 10);
  }
}
