import type { Platform } from "./platform.ts";

export const LOCATIONS = 20;
const WRITE_GAP = 1000;
const LONGEST_LAG = 60_000;

/** One KV key. In a storm it lags, misses, throws, hangs, and stores a write long after it was sent. */
export class SimulatedKv {
  /** How long a write takes to show, besides any storm and the cache. */
  lag = 0;
  reads = 0;
  readonly #platform: Platform;
  readonly #versions: { bytes: Uint8Array; metadata: { revision: number }; at: number }[] = [];
  readonly #readAt: number[];

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#readAt = Array.from({ length: LOCATIONS }, () => platform.clock.now - platform.random.between(0, 30_000));
  }

  get revision(): number {
    return this.#versions.at(-1)?.metadata.revision ?? 0;
  }

  /** Each location caches what it read, a miss too, for `cacheTtl`. */
  readerIn(location: number) {
    return async (_key: string, { cacheTtl = 0 }) => {
      const { clock, random } = this.#platform;
      this.reads++;
      await clock.sleep(this.#platform.strikes(0.02) ? 20_000 : random.between(1, 20));
      if (this.#platform.strikes(0.1)) throw new Error("KV GET failed: 500");
      if (clock.now >= (this.#readAt[location] ?? 0) + cacheTtl * 1000) this.#readAt[location] = clock.now;
      const asOf =
        this.#readAt[location] - this.lag - (this.#platform.strikes(0.4) ? random.between(0, LONGEST_LAG) : 0);
      const version = this.#platform.strikes(0.05) ? undefined : this.#versions.findLast(({ at }) => at <= asOf);
      if (!version) return { value: null, metadata: null };
      // Bytes in place of a stream, which would take most of the simulation's time.
      return { value: Object.assign(version.bytes.subarray(), { cancel() {} }), metadata: version.metadata };
    };
  }

  readonly put = (_key: string, text: string, { metadata }) =>
    this.#platform.inFlight(async () => {
      const { clock, random } = this.#platform;
      await clock.sleep(this.#platform.strikes(0.1) ? random.between(1000, 30_000) : random.between(10, 200));
      if (this.#platform.strikes(0.15)) throw new Error("KV PUT failed: 500");
      if (clock.now - (this.#versions.at(-1)?.at ?? 0) < WRITE_GAP) throw new Error("KV PUT failed: 429");
      this.#versions.push({ bytes: new TextEncoder().encode(text), metadata, at: clock.now });
      if (this.#platform.strikes(0.05)) throw new Error("Network connection lost.");
    });
}
