import type { BoardChanges, Cursor, Notice } from "../contract.ts";

/** An isolate's copy of its relay's board. It has notices for upstreams that the isolate has yet to use, too. */
export class Mirror {
  cursor: Cursor | undefined;
  /** When the relay last vouched for all of it. */
  vouchedAt = 0;
  /** Grows with each reply, which the clock need not. */
  readings = 0;
  readonly #notices = new Map<string, Notice>();

  get(key: string): Notice | undefined {
    return this.#notices.get(key);
  }

  /** Replies can overtake each other, and can be from a relay that the isolate has left. */
  apply({ board, position, isWhole, notices }: BoardChanges, now: number): void {
    const fits = board === this.cursor?.board ? position >= this.cursor.position : isWhole;
    if (!fits) return;
    if (isWhole) this.#notices.clear();
    for (const [key, notice] of notices) {
      if (notice) this.#notices.set(key, notice);
      else this.#notices.delete(key);
    }
    this.cursor = { board, position };
    this.vouchedAt = now;
    this.readings++;
  }
}
