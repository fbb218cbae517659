/** Finds the keys that start, or end, a text. A search costs one lookup per distinct key length, however many keys there are. */
export class AffixMap<Value> {
  readonly #side: "prefix" | "suffix";
  readonly #values = new Map<string, Value>();
  /** Longest first. */
  readonly #lengths: number[] = [];

  constructor(side: "prefix" | "suffix") {
    this.#side = side;
  }

  get(key: string): Value | undefined {
    return this.#values.get(key);
  }

  set(key: string, value: Value): void {
    this.#values.set(key, value);
    if (this.#lengths.includes(key.length)) return;
    this.#lengths.push(key.length);
    this.#lengths.sort((one, other) => other - one);
  }

  /** Tries the longest key first, and stops at the first result. */
  find<Result>(text: string, attempt: (value: Value, keyLength: number) => Result | undefined): Result | undefined {
    for (const length of this.#lengths) {
      if (length > text.length) continue;
      const value = this.#values.get(
        this.#side === "prefix" ? text.slice(0, length) : text.slice(text.length - length),
      );
      const result = value === undefined ? undefined : attempt(value, length);
      if (result !== undefined) return result;
    }
    return undefined;
  }
}
