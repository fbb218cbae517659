import type { CredentialPlace, Exchange, HeaderList } from "../../../plugin-api/index.ts";
import type { SessionConfig } from "./schema.ts";

/** Browsers drop a cookie of more than 4096 bytes, and some count its attributes. */
const LARGEST_COOKIE = 4096;
const MOST_PIECES = 9;
const OWN_SUFFIX = /^(?:[2-9]?|_used|_restarts|_login_[\w-]+)$/;

interface CookieOptions {
  /** In seconds. Without it, the cookie ends with the browser's session. */
  maxAge?: number;
  /** It must arrive with the provider's redirect, which comes from another site. */
  isForCallback?: boolean;
}

/** The cookies that hold tokens, which no other plugin may copy. */
export const sessionPlaces = ({ cookie_name: name }: SessionConfig): CredentialPlace[] =>
  Array.from({ length: MOST_PIECES }, (_, index) => ({ in: "cookie", name: name + suffixOfPiece(index) }));

const suffixOfPiece = (index: number) => (index === 0 ? "" : String(index + 1));

/** The plugin's cookies in one request and its response. Each goes by what follows `cookie_name` in its name. */
export class Cookies {
  readonly #config: SessionConfig;
  readonly #isSecure: boolean;
  readonly #received = new Map<string, string>();
  readonly #toSend = new Map<string, string>();

  /** Takes them out of the request, as they are no business of the upstream's. */
  constructor(config: SessionConfig, exchange: Exchange) {
    const { cookie_name: prefix } = config;
    this.#config = config;
    this.#isSecure =
      config.cookie_secure ?? (exchange.original.scheme === "https" || config.cookie_same_site === "None");
    const others: string[] = [];
    for (const pair of exchange.headers.get("cookie")?.split(";") ?? []) {
      const name = pair.split("=", 1)[0]?.trim() ?? "";
      const suffix = name.slice(prefix.length);
      if (!name.startsWith(prefix) || !OWN_SUFFIX.test(suffix)) others.push(pair);
      else if (!this.#received.has(suffix)) this.#received.set(suffix, pair.slice(pair.indexOf("=") + 1).trim());
    }
    if (this.#received.size === 0) return;
    if (others.length > 0) exchange.headers.set("cookie", others.join(";").trim());
    else exchange.headers.delete("cookie");
  }

  get(suffix: string): string | undefined {
    return this.#received.get(suffix);
  }

  /** As browsers send them: the oldest first. */
  startingWith(start: string): string[] {
    return [...this.#received.keys()].filter((suffix) => suffix.startsWith(start));
  }

  set(suffix: string, value: string, options: CookieOptions = {}): void {
    this.#toSend.set(suffix, this.#line(suffix, value, options));
  }

  clear(suffix: string): void {
    if (this.#received.has(suffix)) this.set(suffix, "", { maxAge: 0 });
    else this.#toSend.delete(suffix);
  }

  /** The first piece says how many there are, so that one left over from a longer value does no harm. */
  getSplit(): string | undefined {
    const [, count, first] = /^([1-9])~(.*)$/.exec(this.get("") ?? "") ?? [];
    if (first === undefined) return undefined;
    return Array.from({ length: Number(count) }, (_, index) =>
      index === 0 ? first : this.get(suffixOfPiece(index)),
    ).join("");
  }

  /** False when the value is too long for any browser. */
  setSplit(value: string): boolean {
    const size = LARGEST_COOKIE - this.#line("9", "9~", {}).length;
    const count = Math.ceil(value.length / size);
    if (count > MOST_PIECES) return false;
    this.clearSplit();
    for (let index = 0; index < count; index++)
      this.set(suffixOfPiece(index), (index === 0 ? `${count}~` : "") + value.slice(index * size, (index + 1) * size));
    return true;
  }

  clearSplit(): void {
    for (let index = 0; index < MOST_PIECES; index++) this.clear(suffixOfPiece(index));
  }

  addTo(headers: HeaderList): void {
    if (this.#toSend.size === 0) return;
    for (const line of this.#toSend.values()) headers.append("set-cookie", line);
    // A cache between here and the browser would hand the session to the next visitor.
    const directives =
      headers
        .get("cache-control")
        ?.split(",")
        .map((directive) => directive.trim()) ?? [];
    if (directives.includes("no-store")) return;
    const kept = directives.filter((directive) => !/^(?:public|private|s-maxage)\b/i.test(directive));
    headers.set("cache-control", ["private", ...kept].join(", "));
  }

  #line(suffix: string, value: string, { maxAge, isForCallback }: CookieOptions): string {
    const { cookie_name: prefix, cookie_path: path, cookie_domain: domain, cookie_same_site: wanted } = this.#config;
    const sameSite = isForCallback && wanted === "Strict" ? "Lax" : wanted;
    return [
      `${prefix}${suffix}=${value}`,
      `Path=${path}`,
      domain && `Domain=${domain}`,
      maxAge !== undefined && `Max-Age=${maxAge}`,
      sameSite !== "Default" && `SameSite=${sameSite}`,
      this.#isSecure && "Secure",
      this.#config.cookie_http_only && "HttpOnly",
    ]
      .filter(Boolean)
      .join("; ");
  }
}
