import { BoundedMap, digestOf } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import { objectionToTimes } from "./claims.ts";
import type { Client } from "./client.ts";
import { oauthCodeOf, providerFault } from "./provider-calls.ts";
import type { Claims, Config } from "./schema.ts";

const INVALID = "invalid token";
/** Errors by which some providers judge the token, and not the gateway that asks. */
const ABOUT_THE_TOKEN = ["unsupported_token_type", "invalid_token"];
const LONGEST_KEPT_REPLY = 4096;

/** One cache for all routes, so that its size does not grow with their number. */
const active = new BoundedMap<string, { reply: string; until: number }>(2000);

/** In seconds. `exp` is a time, and any other claim a duration. */
function lifetimeOf(claims: Claims, config: Config, now: number): number {
  const { introspection_expiry_claim: name, introspection_interval: interval } = config;
  const value = claims[name];
  if (typeof value !== "number") return 0;
  return Math.min(name === "exp" ? value - now : value, interval || Number.POSITIVE_INFINITY);
}

function objectionTo(claims: Claims, config: Config): string | undefined {
  const issuers = config.claim_validator?.issuer?.valid_issuers;
  // A provider also calls its refresh tokens active.
  const isRefreshToken = [claims.token_type, claims.token_use, claims.typ].some((kind) =>
    /refresh|offline/i.test(String(kind)),
  );
  if (!claims.active || isRefreshToken || objectionToTimes(claims, Date.now() / 1000, config.iat_slack)) return INVALID;
  return issuers && !issuers.includes(claims.iss as string) ? "jwt issuer is not accepted" : undefined;
}

/** Asks the provider about a token. The result is its claims, or why it is refused. */
export function compileIntrospection(client: Client): (exchange: Exchange, token: string) => Promise<Claims | string> {
  const { config } = client;
  // Only routes that would ask, judge and remember alike may share an answer.
  const scope = digestOf(JSON.stringify(config));

  return async (exchange, token) => {
    const headers = config.introspection_addon_headers.flatMap((name): [string, string][] => {
      const value = exchange.readCredential({ in: "header", name });
      return value === undefined ? [] : [[name, value]];
    });
    const key = digestOf(JSON.stringify([scope, token, headers]));
    const now = Date.now() / 1000;
    const known = active.get(key);
    if (known && now < known.until) return JSON.parse(known.reply);

    const claims = await client.introspect(exchange, token, headers).catch((error: unknown): Claims => {
      if (ABOUT_THE_TOKEN.includes(oauthCodeOf(error) ?? "")) return { active: false };
      throw providerFault("introspection", error);
    });
    const objection = objectionTo(claims, config);
    if (objection) return objection;
    const reply = JSON.stringify(claims);
    const lifetime = lifetimeOf(claims, config, now);
    if (lifetime > 0 && reply.length <= LONGEST_KEPT_REPLY) active.set(key, { reply, until: now + lifetime });
    return claims;
  };
}
