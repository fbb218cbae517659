import { BoundedMap } from "../support/bounded-map.ts";
import { hashText } from "../support/hash.ts";

/** Milliseconds without a failure after which what went before is forgotten. */
export const QUIET = 5000;
const ENTRIES_KEPT = 256;
/** The strikes that make a suspect of one client's URL, of a path, and of a client. */
const STRIKES = [1, 3, 3];

export interface Asker {
  readonly clientAddress: string | undefined;
  readonly path: string;
  readonly query: string;
}

/** From the narrowest to the widest. Hashed, since a URL can be long. */
const keysOf = ({ clientAddress, path, query }: Asker) =>
  [`${clientAddress} ${path}?${query}`, path, `${clientAddress}`].map(hashText);

/**
 * The requests that further attempts have just failed to help. Suspicion widens one step at a time: from one client's
 * URL to a path that fails under several queries or for several clients, and to a client that fails on several paths.
 */
export class Suspects {
  readonly #entries = new BoundedMap<number, { strikes: number; failedAt: number }>(ENTRIES_KEPT);
  #failedAt = Number.NEGATIVE_INFINITY;

  has(asker: Asker, now: number): boolean {
    if (now - this.#failedAt >= QUIET) return false;
    return keysOf(asker).some((key, width) => this.#strikes(key, now) >= (STRIKES[width] as number));
  }

  add(asker: Asker, now: number): void {
    this.#failedAt = now;
    let isNew = true;
    for (const key of keysOf(asker)) {
      const strikes = this.#strikes(key, now);
      // Put back at the end, so that a flood of new URLs does not push out the path or the client behind it.
      this.#entries.delete(key);
      if (isNew || strikes > 0) this.#entries.set(key, { strikes: strikes + Number(isNew), failedAt: now });
      isNew &&= strikes === 0;
    }
  }

  /** The request was served well. If it was a suspect, the nodes have changed, and every suspicion is out of date. */
  clear(asker: Asker, now: number): void {
    if (now - this.#failedAt >= QUIET) return;
    if (this.has(asker, now)) this.#entries.clear();
    else for (const key of keysOf(asker)) this.#entries.delete(key);
  }

  #strikes(key: number, now: number): number {
    const entry = this.#entries.get(key);
    return entry && now - entry.failedAt < QUIET ? entry.strikes : 0;
  }
}
