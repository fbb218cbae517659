import { HeaderMap, OTHER_SPELLING, plainSpelling, VOUCHED_FOR } from "../http/header-map.ts";

const NONE: readonly string[] = [];
const NEEDED_TO_FORWARD = /^(?:host|content-length|x-pulsegate-hops)$/;

/**
 * A request's headers, which know what the client sent from what the gateway has decided. Many servers read
 * `X_User` or `X.User` as `X-User`, so to decide on a header is to remove the client's other spellings of it.
 */
export class RequestHeaders extends HeaderMap {
  /** Names that have been set, added to or removed. */
  #decided: string[] = [];
  /** Whether any name that the client sent has another spelling than the plain one. Few have. */
  #isRespelt = false;
  #withheldNames = NONE;
  #withheld: [name: string, value: string][] | undefined;

  /** Takes over `sent`, less the headers that are `refused`. */
  constructor(sent: HeaderMap, refused?: (name: string, plain: string) => boolean) {
    super(sent);
    for (const name of this.names()) {
      const plain = plainSpelling(name);
      if (refused?.(name, plain)) super.delete(name);
      else if (plain !== name) this.#isRespelt = true;
    }
  }

  get decided(): readonly string[] {
    return this.#decided;
  }

  override set(name: string, value: string): void {
    super.set(name, value);
    this.#decide(name);
  }

  override append(name: string, value: string): void {
    super.append(name, value);
    this.#decide(name);
  }

  override delete(name: string): void {
    super.delete(name);
    this.#decide(name);
  }

  override copy(): RequestHeaders {
    const copy = new RequestHeaders(super.copy());
    copy.#decided = [...this.#decided];
    copy.#withheldNames = this.#withheldNames;
    copy.#withheld = this.#withheld;
    return copy;
  }

  /** For a decision: the value in whatever spelling. Of the client's spellings, only the one that was read stays. */
  override judge(name: string): string | null {
    if (!this.#isRespelt) return (name.includes("_") ? this.get(name.replaceAll("_", "-")) : null) ?? this.get(name);
    const spelling = this.spellingOf(name);
    if (spelling === undefined) return null;
    this.dropOtherSpellings(spelling);
    return this.get(spelling);
  }

  dropOtherSpellings(name: string): void {
    if (!this.#isRespelt && !OTHER_SPELLING.test(name)) return;
    const key = name.toLowerCase();
    for (const other of this.#clientsSpellings(key)) if (other !== key && !VOUCHED_FOR.test(other)) super.delete(other);
  }

  /** Puts aside the client's values for `names`, and gives back any others that were put aside before. */
  withhold(names: readonly string[]): void {
    if (names === this.#withheldNames || (names.length === 0 && !this.#withheld)) return;
    for (const [name, value] of this.#withheld ?? []) super.set(name, value);
    this.#withheldNames = names;
    this.#withheld = [...new Set(names.flatMap((name) => this.#clientsSpellings(name)))].map((name) => [
      name,
      this.get(name) ?? "",
    ]);
    for (const [name] of this.#withheld) super.delete(name);
  }

  /** These headers with the client's withheld values in place. Only a guard that checks them may use it. */
  asClaimed(): RequestHeaders {
    if (!this.#withheld?.length) return this;
    const claimed = this.copy();
    claimed.withhold(NONE);
    return claimed;
  }

  #decide(name: string): void {
    const key = name.toLowerCase();
    this.#decided.push(key);
    this.dropOtherSpellings(key);
    this.#withheld &&= this.#withheld.filter(([held]) => plainSpelling(held) !== plainSpelling(key));
  }

  #clientsSpellings(name: string): string[] {
    const plain = plainSpelling(name);
    return [...this.names()].filter(
      (other) => plainSpelling(other) === plain && !this.#decided.includes(other) && !NEEDED_TO_FORWARD.test(other),
    );
  }
}
