/** Counts events in spans of time, and remembers the last few. */
export class Meter {
  readonly #span: number;
  readonly #kept: number;
  readonly #counts = new Map<number, number>();

  constructor(span: number, kept: number) {
    this.#span = span;
    this.#kept = kept;
  }

  add(count: number, now: number): void {
    const index = this.#indexAt(now);
    this.#counts.set(index, (this.#counts.get(index) ?? 0) + count);
  }

  /** The count of the busiest span, the unfinished one included. */
  peak(now: number): number {
    this.#indexAt(now);
    return Math.max(0, ...this.#counts.values());
  }

  peakPerSecond(now: number): number {
    return (this.peak(now) * 1000) / this.#span;
  }

  #indexAt(now: number): number {
    const index = Math.floor(now / this.#span);
    for (const old of this.#counts.keys()) if (old <= index - this.#kept) this.#counts.delete(old);
    return index;
  }
}
