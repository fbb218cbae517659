import { GatewayError } from "./gateway-error.ts";

export const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters a header cannot hold
export const NOT_IN_HEADER_VALUE = /[\x00-\x08\x0a-\x1f\x7f]/;

/** RFC 9110, section 7.6.1, and the older names still in use. */
const HOP_BY_HOP = new Set([
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** What the edge, the runtime or a gateway vouches for. Naming one in Connection would slip past the rules that read it. */
export const VOUCHED_FOR = /^(?:cf-.*|true-client-ip|x-forwarded-for|host|content-length|x-pulsegate-hops)$/i;

export const OTHER_SPELLING = /[^a-z0-9-]/;

/** Servers that turn headers into variables, as CGI, PHP and WSGI do, tell no sign in a name from another. */
export const plainSpelling = (name: string): string =>
  OTHER_SPELLING.test(name) ? name.toLowerCase().replace(/[^a-z0-9-]/g, "-") : name;

function checkedName(name: string, value: string): string {
  if (!HEADER_NAME.test(name)) throw new GatewayError(400, "a header name holds a character that HTTP does not allow");
  if (NOT_IN_HEADER_VALUE.test(value)) {
    throw new GatewayError(400, `the value for header ${name} holds a line break or control character`);
  }
  return name.toLowerCase();
}

const joined = (name: string, lines: string | readonly string[]) =>
  typeof lines === "string" ? lines : lines.join(name === "cookie" ? "; " : ", ");

/**
 * Headers, case-insensitive like the runtime's. They are held in JavaScript because each call on
 * the runtime's `Headers` crosses into native code, and a proxied request makes dozens.
 */
export class HeaderMap implements Iterable<[string, string]> {
  #values: Map<string, string | readonly string[]>;

  /** With `source`, the two share their content. */
  constructor(source?: HeaderMap) {
    this.#values = source ? source.#values : new Map();
  }

  /** The end-to-end headers of a message as it arrived; names are in lower case. */
  static received(source: { forEach(visit: (value: string, name: string) => void): void }): HeaderMap {
    const headers = new HeaderMap();
    let connection = "";
    source.forEach((value, name) => {
      if (!HOP_BY_HOP.has(name)) headers.#add(name, value);
      else if (name === "connection") connection += connection ? `,${value}` : value;
    });
    if (connection !== "" && connection !== "keep-alive") {
      for (const name of connection.split(",")) if (!VOUCHED_FOR.test(name.trim())) headers.delete(name.trim());
    }
    return headers;
  }

  static of(values: Record<string, string>): HeaderMap {
    const headers = new HeaderMap();
    for (const [name, value] of Object.entries(values)) headers.set(name, value);
    return headers;
  }

  get(name: string): string | null {
    const key = name.toLowerCase();
    const lines = this.#values.get(key);
    return lines === undefined ? null : joined(key, lines);
  }

  /** The value of `name` in any spelling, for a variable. */
  judge(name: string): string | null {
    return this.get(this.spellingOf(name) ?? name);
  }

  /** How `name` is spelt here: plainly for choice, then as it is given. */
  protected spellingOf(name: string): string | undefined {
    const plain = plainSpelling(name);
    if (this.#values.has(plain)) return plain;
    return this.has(name) ? name : [...this.names()].find((other) => plainSpelling(other) === plain);
  }

  /** In lower case. */
  names(): Iterable<string> {
    return this.#values.keys();
  }

  /** The length of all names and values together. */
  get textLength(): number {
    let length = 0;
    this.#values.forEach((lines, name) => {
      length += name.length + joined(name, lines).length;
    });
    return length;
  }

  /** The lines as they came. The runtime's `fetch` has already joined those of any header but Set-Cookie. */
  getAll(name: string): string[] {
    return [this.#values.get(name.toLowerCase()) ?? []].flat();
  }

  has(name: string): boolean {
    return this.#values.has(name.toLowerCase());
  }

  set(name: string, value: string): void {
    const key = checkedName(name, value);
    if (!HOP_BY_HOP.has(key)) this.#values.set(key, value);
  }

  append(name: string, value: string): void {
    const key = checkedName(name, value);
    if (!HOP_BY_HOP.has(key)) this.#add(key, value);
  }

  delete(name: string): void {
    this.#values.delete(name.toLowerCase());
  }

  /** `pattern` is tested against names in their plain spelling. */
  deleteMatching(pattern: RegExp): void {
    for (const name of this.#values.keys()) if (pattern.test(plainSpelling(name))) this.#values.delete(name);
  }

  copy(): HeaderMap {
    const copy = new HeaderMap();
    copy.#values = new Map(this.#values);
    return copy;
  }

  /** Names are in lower case. Each Set-Cookie line is an entry of its own, as those cannot be joined. */
  entries(): [string, string][] {
    const entries: [string, string][] = [];
    this.#values.forEach((lines, name) => {
      if (name !== "set-cookie") entries.push([name, joined(name, lines)]);
      else for (const line of [lines].flat()) entries.push([name, line]);
    });
    return entries;
  }

  /** For the runtime, which takes an object faster than pairs. */
  toInit(omitted?: ReadonlySet<string>): Record<string, string> | [string, string][] {
    const values = this.#values;
    if (Array.isArray(values.get("set-cookie")) || values.has("__proto__"))
      return this.entries().filter(([name]) => !omitted?.has(name));
    const init: Record<string, string> = {};
    values.forEach((lines, name) => {
      if (!omitted?.has(name)) init[name] = joined(name, lines);
    });
    return init;
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return this.entries()[Symbol.iterator]();
  }

  #add(key: string, value: string): void {
    const earlier = this.#values.get(key);
    this.#values.set(key, earlier === undefined ? value : ([] as string[]).concat(earlier, value));
  }
}

/** The declared length of a message's body, if it has a usable one. */
export function contentLengthOf(headers: Pick<HeaderMap, "get">): number | undefined {
  const text = headers.get("content-length");
  return text !== null && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}
