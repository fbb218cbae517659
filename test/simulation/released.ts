// How version 0.1.0 behaves, for the minutes of a deployment in which it runs beside this one.
import type { ObjectHost } from "./object-host.ts";
import type { Platform } from "./platform.ts";

const KV_INTERVAL = 5000;
const SYNC_DEADLINE = 3000;
const FAILURE_GAP = 500;
const LONGEST_BACKOFF = 16_000;
/** Past this interval, a failure waits for its booked turn. */
const BUSY_INTERVAL = 1100;
const LATER_METHODS = ["pulse", "changesSince", "reencrypt", "pending", "probe"];

const only = (value: object, ...fields: string[]) =>
  Object.fromEntries(Object.entries(value).filter(([field]) => fields.includes(field)));

/** Calls one of today's objects with the methods and fields that 0.1.0 has, and no others. */
export async function callAsReleased(host: ObjectHost, method: string, args) {
  if (LATER_METHODS.includes(method))
    throw new TypeError(`The RPC receiver does not implement the method "${method}".`);
  if (method === "snapshot")
    return JSON.stringify(only(JSON.parse(await host.invoke(method)), "format", "revision", "records"));
  if (method !== "sync") return host.invoke(method, args);
  const reports = args[0].reports.map((report) => only(report, "node", "outcome", "times", "startedAt"));
  const { revision, nodes, comeBackIn } = await host.invoke(method, [
    { ...only(args[0], "settings", "interval"), reports },
  ]);
  const fields = ["id", "status", "override", "recoveredAt", "returnsAt", "suspect"];
  return { revision, comeBackIn, nodes: nodes.map((node) => only(node, ...fields)) };
}

/** It reads KV every 5 s, goes by the revision alone, and calls the object of each upstream that it uses when booked. */
export class ReleasedIsolate {
  readonly cache = { revision: 0 };
  readonly #platform: Platform;
  readonly #env;
  readonly #links = new Map();
  #upstreams = new Map();
  #readAt = 0;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#env = platform.bindings();
  }

  avoids(id: string, node: string): boolean {
    return this.#links.get(id)?.out.has(node) ?? false;
  }

  async serve(ids: string[]): Promise<void> {
    const { clock, nodes, random } = this.#platform;
    if (clock.now >= this.#readAt) {
      this.#readAt = clock.now + KV_INTERVAL;
      const reading = this.#read().catch(() => {});
      if (this.cache.revision === 0) await reading;
    }
    for (const id of ids.filter((known) => this.#upstreams.has(known))) {
      if (!this.#links.has(id))
        this.#links.set(id, { out: new Set(), reports: [], bookedAt: 0, unbookedAt: 0, failures: 0, revision: 0 });
      const link = this.#links.get(id);
      const all = Object.keys(this.#upstreams.get(id).nodes);
      const node = random.pick(all.filter((one) => !link.out.has(one))) ?? all[0];
      const isWell = nodes.conditionOf(node) === "well";
      link.reports.push({ node, outcome: isWell ? "success" : "tcp_failure", times: 1, startedAt: clock.now });
      const mayCallUnbooked = !isWell && link.failures === 0 && (link.interval ?? 0) <= BUSY_INTERVAL;
      const isUnbooked = mayCallUnbooked && clock.now >= link.unbookedAt + FAILURE_GAP;
      if (clock.now < (link.underWayUntil ?? 0) || (clock.now < link.bookedAt && !isUnbooked)) continue;
      if (isUnbooked) link.unbookedAt = clock.now;
      this.#sync(id, link);
    }
  }

  async #read(): Promise<void> {
    const { value, metadata } = await this.#env.CONFIG.getWithMetadata("snapshot", { cacheTtl: 30 });
    if (!value || metadata.revision <= this.cache.revision) return;
    const { format, revision, records } = JSON.parse(new TextDecoder().decode(value));
    if (format !== 1) this.#platform.violate("0.1.0 refused the snapshot");
    this.cache.revision = revision;
    this.#upstreams = new Map(records.filter(({ kind }) => kind === "upstreams").map(({ id, value }) => [id, value]));
  }

  async #sync(id: string, link): Promise<void> {
    const { clock, random } = this.#platform;
    const name = `upstreams/${id}`;
    const settings = { name, revision: this.cache.revision, upstream: this.#upstreams.get(id) };
    const request = {
      reports: link.reports.splice(0),
      interval: link.interval,
      ...(link.revision === 0 && { settings }),
    };
    link.underWayUntil = clock.now + SYNC_DEADLINE;
    try {
      const { revision, nodes, comeBackIn } = await this.#env.UPSTREAM_HEALTH.getByName(name).sync(request);
      const isOut = ({ status, override }) => (override ?? status).endsWith("unhealthy");
      const out = new Set(nodes.filter(isOut).map((node) => node.id));
      Object.assign(link, { out, revision, failures: 0, interval: comeBackIn, bookedAt: clock.now + comeBackIn });
    } catch {
      const backoff = Math.min(1000 * 2 ** link.failures++, LONGEST_BACKOFF) * (1 + random.next() / 2);
      link.bookedAt = clock.now + Math.max(backoff, link.interval ?? 0);
    }
    link.underWayUntil = 0;
  }
}
