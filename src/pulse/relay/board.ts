import type { BoardChanges, Cursor, Notice } from "../contract.ts";

interface Entry {
  notice: Notice | undefined;
  text: string | undefined;
  position: number;
}

/** The answers that a relay vouches for and that are the same for everyone. A reader is given only what has changed. */
export class Board {
  readonly #id = Math.random();
  readonly #entries = new Map<string, Entry>();
  #position = 0;
  /** A reader from before this may have missed a withdrawal. */
  #forgottenUpTo = 0;

  has(key: string): boolean {
    return this.#entries.get(key)?.notice !== undefined;
  }

  /** With no notice, withdraws the one that is there. */
  post(key: string, notice: Notice | undefined): void {
    const text = notice && JSON.stringify(notice.body);
    if (text !== this.#entries.get(key)?.text) this.#entries.set(key, { notice, text, position: ++this.#position });
  }

  forget(key: string): void {
    this.post(key, undefined);
    this.#forgottenUpTo = Math.max(this.#forgottenUpTo, this.#entries.get(key)?.position ?? 0);
    this.#entries.delete(key);
  }

  changesSince(cursor: Cursor | undefined): BoardChanges {
    const read = cursor?.board === this.#id && cursor.position >= this.#forgottenUpTo ? cursor.position : undefined;
    const notices: BoardChanges["notices"] = [];
    if (read !== this.#position) {
      for (const [key, { notice, position }] of this.#entries)
        if (read === undefined ? notice : position > read) notices.push([key, notice]);
    }
    return { board: this.#id, position: this.#position, isWhole: read === undefined, notices };
  }
}
