import { type Exchange, GatewayError } from "../../../plugin-api/index.ts";
import { checkAudience, checkScopes, objectionToTimes, scopesIn, statedClaims, unauthorized } from "./claims.ts";
import type { Client } from "./client.ts";
import type { Admit, Refusal } from "./identity.ts";
import { compileIntrospection } from "./introspection.ts";
import { type Claims, PUBLIC_KEY_ALGORITHMS, verifiesLocally } from "./schema.ts";

const WELL_FORMED = /^[!-~]{1,32768}$/;

/** Another scheme than Bearer counts as no token. */
export function bearerTokenOf(exchange: Exchange): string | undefined {
  const authorization = exchange.readCredential({ in: "header", name: "authorization" });
  if (authorization && !authorization.includes(" "))
    throw new GatewayError(400, "the Authorization header needs a scheme and a credential");
  const token = /^bearer +(.*)$/i.exec(authorization ?? "")?.[1];
  return token ?? (exchange.readCredential({ in: "header", name: "x-access-token" }) || undefined);
}

/** The claims, or why the token is refused. The signature comes last, so that a stale or foreign token fetches no keys. */
async function verifyJwt(
  { config, provider, signatures }: Client,
  exchange: Exchange,
  token: string,
): Promise<Claims | string> {
  const claims = statedClaims(token);
  if (!claims) return "invalid jwt: invalid jwt string";
  if (claims.exp === undefined) return "jwt has no exp claim";
  const objection = objectionToTimes(claims, Date.now() / 1000, config.iat_slack);
  if (objection) return objection;
  const issuers = config.claim_validator?.issuer?.valid_issuers ?? [(await provider.describe(exchange)).issuer];
  if (!issuers.includes(claims.iss as string)) return "jwt issuer is not accepted";
  return (await signatures.isGenuine(exchange, token, PUBLIC_KEY_ALGORITHMS))
    ? claims
    : "jwt signature verification failed";
}

export function compileBearerCheck(
  client: Client,
  admit: Admit,
): (exchange: Exchange, token: string) => Promise<Refusal> {
  const { config } = client;
  const verify = verifiesLocally(config) ? verifyJwt.bind(undefined, client) : compileIntrospection(client);
  return async (exchange, accessToken) => {
    const claims = WELL_FORMED.test(accessToken) ? await verify(exchange, accessToken) : "invalid token";
    if (typeof claims === "string") return unauthorized(config, claims);
    return (
      checkScopes(config, scopesIn(claims)) ??
      checkAudience(config, claims) ??
      admit(exchange, { claims, forSchema: claims, accessToken, user: claims })
    );
  };
}
