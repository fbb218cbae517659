import { decodeJwt } from "jose/jwt/decode";
import { childOf, jsonReply, valueAt } from "../../../plugin-api/helpers/index.ts";
import type { OutgoingResponse } from "../../../plugin-api/index.ts";
import type { Claims, Config } from "./schema.ts";

/** What a JWT says, true or not. Undefined for any other token. */
export function statedClaims(token: string | undefined): Claims | undefined {
  try {
    return decodeJwt(token ?? "");
  } catch {
    return undefined;
  }
}

/** A name with dots, as `https://a.test/roles` or `realm_access.roles`, is one claim if there is one, else a path. */
export const claimAt = (claims: Claims, name: string): unknown =>
  childOf(claims, name) ?? valueAt(claims, name.split("."));

/** Entra ID and Okta name the claim `scp`. */
export function scopesIn(claims: Claims | undefined): string[] | undefined {
  const scope = claims?.scope ?? claims?.scp;
  return typeof scope === "string" ? scope.split(" ") : Array.isArray(scope) ? scope.map(String) : undefined;
}

export const forbidden = (error: string): OutgoingResponse => jsonReply(403, { error });

export function unauthorized({ realm }: Config, problem?: string): OutgoingResponse {
  const reply = jsonReply(401, { message: problem ?? "Missing authentication" });
  const description = problem?.replace(/[^ !#-[\]-~]/g, "'").slice(0, 200);
  const detail = description ? `, error="invalid_token", error_description="${description}"` : "";
  reply.headers.set("www-authenticate", `Bearer realm="${realm}"${detail}`);
  return reply;
}

export function checkScopes(
  { required_scopes: required }: Config,
  granted: readonly string[] = [],
): OutgoingResponse | undefined {
  if (required.every((scope) => granted.includes(scope))) return undefined;
  return forbidden(`required scopes ${required.join(", ")} not present`);
}

export function checkAudience({ claim_validator, client_id }: Config, claims: Claims): OutgoingResponse | undefined {
  const rule = claim_validator?.audience;
  if (!rule?.required && !rule?.match_with_client_id) return undefined;
  const audiences = [claimAt(claims, rule.claim) ?? []].flat();
  if (audiences.length === 0) return forbidden("required audience claim not present");
  return rule.match_with_client_id && !audiences.includes(client_id) ? forbidden("mismatched audience") : undefined;
}

/** Why the claims do not hold at `now`. All times are in seconds. */
export function objectionToTimes({ exp, nbf }: Claims, now: number, slack: number): string | undefined {
  if (exp !== undefined && !(typeof exp === "number" && exp + slack >= now)) return "JWT expired";
  if (nbf !== undefined && !(typeof nbf === "number" && nbf - slack <= now)) return "JWT not valid yet";
  return undefined;
}
