import { createHash, createHmac } from "node:crypto";
import * as z from "zod";
import { equalSecrets, errorReply, fromBase64, toText } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields, hooks } from "../../plugin-api/index.ts";

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];
/** Browsers keep no cookie for longer. */
const LONGEST_COOKIE_SECONDS = 400 * 86_400;

const schema = z.object({
  key: z.string().min(1),
  expires: z.int().min(0).default(7200),
  name: fields.headerName.default("apisix-csrf-token"),
  bind_to: z.array(fields.variable).default(["consumer_name"]),
});

type Config = z.output<typeof schema>;

/** As in APISIX, `expires` is when the token was issued, in seconds. */
const tokenSchema = z.object({ random: z.union([z.string(), z.number()]), expires: z.int(), sign: z.string() });
type Token = z.output<typeof tokenSchema>;
type Unsigned = Omit<Token, "sign">;

/** The values of `bind_to`, which say whose token it is. */
type Holder = readonly string[];

const signatureOf = ({ random, expires }: Unsigned, holder: Holder, key: string) =>
  createHmac("sha256", key)
    .update(JSON.stringify([expires, random, holder]))
    .digest("hex");

/** Never issued, but accepted so that open pages outlast a move from APISIX. It names no holder. */
const apisixSignatureOf = ({ random, expires }: Unsigned, key: string) =>
  createHash("sha256").update(`{expires:${expires},random:${random},key:${key}}`).digest("hex");

function readToken(text: string): Token | undefined {
  try {
    return tokenSchema.parse(JSON.parse(toText(fromBase64(text))));
  } catch {
    return undefined;
  }
}

function isValid(text: string, holder: Holder, { key, expires: lifetime }: Config, now: number): boolean {
  const token = readToken(text);
  if (!token || (lifetime > 0 && now / 1000 - token.expires > lifetime)) return false;
  if (typeof token.random === "string") return equalSecrets(token.sign, signatureOf(token, holder, key));
  return holder.every((value) => value === "") && equalSecrets(token.sign, apisixSignatureOf(token, key));
}

function newCookie(holder: Holder, { name, key, expires: lifetime }: Config, now: number): string {
  const token = { random: crypto.randomUUID(), expires: Math.floor(now / 1000) };
  const value = btoa(JSON.stringify({ ...token, sign: signatureOf(token, holder, key) }));
  const end = new Date(now + Math.min(lifetime, LONGEST_COOKIE_SECONDS) * 1000);
  return `${name}=${value};path=/;SameSite=Lax${lifetime > 0 ? `;Expires=${end.toUTCString()}` : ""}`;
}

function objectionTo(exchange: Exchange, holder: Holder, config: Config): string | undefined {
  const methods = [exchange.original.method, exchange.method, ...exchange.otherMethods];
  if (methods.every((method) => SAFE_METHODS.includes(method))) return undefined;
  const inHeader = exchange.readCredential({ in: "header", name: config.name });
  if (!inHeader) return "no csrf token in headers";
  const inCookie = exchange.readCredential({ in: "cookie", name: config.name });
  if (!inCookie) return "no csrf cookie";
  if (!equalSecrets(inHeader, inCookie)) return "csrf token mismatch";
  return isValid(inHeader, holder, config, Date.now()) ? undefined : "Failed to verify the csrf token signature";
}

export const csrf = definePlugin({
  name: "csrf",
  priority: 2980,
  schema,
  secretFields: ["key"],
  create(config) {
    const holderOf = (exchange: Exchange): Holder => config.bind_to.map((name) => exchange.variable(name) ?? "");
    return {
      [hooks.credentials]: [{ in: "header", name: config.name }],
      access(exchange) {
        const holder = holderOf(exchange);
        // Later plugins may change what the variables read, and the next request is judged at this point.
        exchange.state.set(config, holder);
        const objection = objectionTo(exchange, holder, config);
        return objection === undefined ? undefined : errorReply(401, objection);
      },
      response(exchange, { headers }) {
        const holder = (exchange.state.get(config) as Holder | undefined) ?? holderOf(exchange);
        const secure = exchange.original.scheme === "https" ? ";Secure" : "";
        headers.append("set-cookie", newCookie(holder, config, Date.now()) + secure);
      },
    };
  },
});
