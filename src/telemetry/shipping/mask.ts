import { plainSpelling } from "../../http/header-map.ts";
import { percentDecode } from "../../http/target.ts";

export const MASK = "******";

const SECRET_NAME =
  /authorization|cookie|token|secret|passw|passphrase|credential|signature|assertion|jwt|userinfo|samlresponse|code-?verifier|sess(?:ion)?-?id|(?:api|access|private|auth|app)-?key|(?:-key|(?:^|-)(?:auth|sig|pwd|pass|otp|session))$/;
const HARMLESS_NAME = /^access-control-|-(?:identifier|tokens|type)$|(?:idempotency|cache|websocket)-key$/;
/** In a query these are API keys, function keys and OAuth codes. In a body they are mostly something else. */
const SECRET_PARAMETER = /^(?:key|code)$/i;

const TOKEN = /(?<![\w-])eyJ[\w-]{8,}\.[\w.-]*|(?<=\bBearer )[\w.~+/=-]{16,}/g;
/** The second finds those of a fragment, or of a URL within a value. */
const PARAMETERS = [/(?<=^|[?&#])([^=&?#\s"]+)=([^&\s"]+)/g, /(?<=[?#])([^=&?#\s"]+)=([^&?#\s"]+)/g];
const PATH_PARAMETER = /(?<=[;&?])([^=;&?/]+)=[^;&?/]+/g;
const ESCAPED_EQUALS = /%(?:25){0,2}3d/i;
const PASSWORD_IN_URL = /(:\/\/[^\s/:@"]*:)[^\s/@"]+(?=@)/g;
/** With a string, a number or a list of strings. */
const JSON_MEMBER = /"([^"\\]{1,64})"(\s{0,8}:\s{0,8})(?:"([^"\\]*(?:\\.[^"\\]*)*)"?|\d+|(\[\s*"[^[\]{}]*\]?))/g;
/** Each gives all that leads up to a value, the name in that, and the value. */
const FIELDS = [
  // JSON within a JSON string
  /(\\"([^"\\]{1,64})\\"\s{0,8}:\s{0,8}\\")([^"\\]*(?:(?:\\\\\\"|\\[^"])[^"\\]*)*)/g,
  // A part of a multipart form
  /(; ?name="([^"]{1,64})"(?:; ?filename="[^"]{0,256}")?\r\n(?:[^\r\n]{1,256}\r\n){0,3}\r\n)(.*?)(?=\r\n--|$)/gs,
  // An XML element
  /(<([\w:.-]{1,64})(?:\s[^<>]{0,256})?>\s{0,64})(<!\[CDATA\[.*?(?:\]\]>|$)|[^<\s][^<]*)/gs,
];

/** A shorter one is as likely to be found by chance. */
const SHORTEST_SOUGHT = 6;
/** Each costs a pass over every text, and a client chooses how many it sends. */
const MOST_SOUGHT = 48;
const LONGEST_SOUGHT = 8192;

export function soundsSecret(name: string): boolean {
  const plain = plainSpelling(name);
  return SECRET_NAME.test(plain) && !HARMLESS_NAME.test(plain);
}

export const holds = (text: string, secret: string): boolean =>
  secret.length < SHORTEST_SOUGHT ? text === secret : text.includes(secret);

/** Whether a plugin reads a credential under this name. */
type IsDeclared = (place: "header" | "query", name: string) => boolean;

/** Masks one request's credentials: by the name that they go under, by their look, and wherever they were copied to. */
export class Masker {
  readonly #isDeclared: IsDeclared;
  readonly #known = new Set<string>();

  constructor(isDeclared: IsDeclared) {
    this.#isDeclared = isDeclared;
  }

  /** Takes a credential as it was presented, with any word such as `Bearer` before it. */
  learn(presented: string): void {
    if (this.#known.size >= MOST_SOUGHT || presented.length > LONGEST_SOUGHT) return;
    const credential = presented.replace(/^\w+ +/, "");
    const decoded = percentDecode(credential);
    for (const spelling of [credential, decoded, encodeURIComponent(decoded.toWellFormed())])
      if (spelling !== "") this.#known.add(spelling);
  }

  learnFromQuery(query: string): void {
    for (const [name, value] of pairsOf(query)) if (value && this.isSecretParameter(name)) this.learn(value);
  }

  isKnown(text: string): boolean {
    return this.#known.has(text);
  }

  /** `isSecret` may name further values to mask. The other parameters stay as they were written. */
  query(query: string, isSecret?: (pair: string) => boolean): string {
    const masked = pairsOf(query).map(([name, value]) => {
      if (!value) return value === undefined ? name : `${name}=`;
      return `${name}=${this.#isSecretPair(name, value) || isSecret?.(`${name}=${value}`) ? MASK : this.text(value)}`;
    });
    return masked.join("&");
  }

  /** Only by name and by look, so that a client cannot blot out a path by presenting it as a credential. */
  path(path: string): string {
    const hide = (pair: string, name: string) => (this.isSecretParameter(name) ? `${name}=${MASK}` : pair);
    return path.replace(PATH_PARAMETER, hide).replace(TOKEN, MASK);
  }

  /** Any text, such as a header's value or a body. It may hold URLs, a form, JSON or XML, whose secrets are learned. */
  text(text: string): string {
    let masked = text;
    const hide = (value: string | undefined, replacement: string) => {
      if (value !== undefined && value !== MASK) this.learn(value);
      return replacement;
    };
    for (const parameter of masked.includes("=") ? PARAMETERS : [])
      masked = masked.replace(parameter, (pair, name, value) =>
        this.#isSecretPair(name, value) ? hide(value, `${name}=${MASK}`) : pair,
      );
    if (masked.includes('"'))
      masked = masked.replace(JSON_MEMBER, (member, name, colon, value, list) => {
        // The items of a batch request have their headers in JSON.
        if (!soundsSecret(name) && !this.#isDeclared("header", name)) return member;
        for (const item of list?.slice(0, LONGEST_SOUGHT).match(/[^"\s,[\]]+/g) ?? []) this.learn(item);
        return hide(value, `"${name}"${colon}"${MASK}"`);
      });
    for (const field of /["<]/.test(masked) ? FIELDS : [])
      masked = masked.replace(field, (whole, start, name, value) =>
        soundsSecret(name) ? hide(value, start + MASK) : whole,
      );
    masked = masked.replace(PASSWORD_IN_URL, `$1${MASK}`).replace(TOKEN, MASK);
    for (const secret of this.#known) if (secret.length >= SHORTEST_SOUGHT) masked = masked.replaceAll(secret, MASK);
    return masked;
  }

  /** A value may be an escaped URL, such as the place to return to after a login, with a secret of its own. */
  #isSecretPair(name: string, value: string): boolean {
    if (this.isSecretParameter(name)) return true;
    if (value.length < SHORTEST_SOUGHT || !ESCAPED_EQUALS.test(value)) return false;
    const inner = percentDecode(percentDecode(percentDecode(value)));
    return inner
      .split(/[?&#]/)
      .some((pair) => /=[^=]/.test(pair) && this.isSecretParameter(pair.split("=", 1)[0] ?? ""));
  }

  isSecretParameter(written: string): boolean {
    const name = percentDecode(written.replaceAll("+", " "));
    return this.#isDeclared("query", name) || SECRET_PARAMETER.test(name) || soundsSecret(name);
  }
}

/** Splits a query or a Cookie header. A bare name has no value. */
export function pairsOf(text: string, separator = "&"): [name: string, value: string | undefined][] {
  if (text === "") return [];
  return text.split(separator).map((pair) => {
    const at = pair.indexOf("=");
    return at === -1 ? [pair, undefined] : [pair.slice(0, at), pair.slice(at + 1)];
  });
}
