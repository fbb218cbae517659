import type { JWTPayload } from "jose";
import { decodeJwt } from "jose/jwt/decode";
import { jwtVerify } from "jose/jwt/verify";
import * as z from "zod";
import { childOf, withoutBearer } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields, type PluginSetting } from "../../plugin-api/index.ts";
import { authenticate, authenticationFields, type Verdict } from "./authentication.ts";
import { type JwtCredential, jwtCredentialSchema, verificationKey } from "./jwt-credential.ts";

const schema = z.object({
  header: fields.headerName.default("authorization"),
  query: z.string().min(1).default("jwt"),
  cookie: z.string().min(1).default("jwt"),
  key_claim_name: z.string().min(1).default("key"),
  claims_to_verify: z.array(z.enum(["exp", "nbf"])).default([]),
  store_in_ctx: z.boolean().default(false),
  ...authenticationFields("jwt"),
});

function unverifiedClaims(token: string): JWTPayload | undefined {
  try {
    return decodeJwt(token);
  } catch {
    return undefined;
  }
}

async function verify(
  token: string,
  exchange: Exchange,
  config: z.output<typeof schema>,
  setting: PluginSetting<unknown, JwtCredential>,
): Promise<Verdict> {
  const claims = unverifiedClaims(token);
  if (!claims) return "JWT token invalid";
  const identity = childOf(claims, config.key_claim_name);
  if (identity === undefined) return "missing user key in JWT token";
  const found = typeof identity === "string" && setting.findConsumer(exchange, identity);
  if (!found) return "Invalid user key in JWT token";

  const { credential } = found;
  const verified = await jwtVerify(token, await verificationKey(credential), {
    algorithms: [credential.algorithm],
    clockTolerance: credential.lifetime_grace_period,
    requiredClaims: config.claims_to_verify,
  }).catch(() => undefined);
  if (!verified) return "failed to verify jwt";
  if (config.store_in_ctx) exchange.state.set("jwt_auth_payload", verified.payload);
  return found;
}

export const jwtAuth = definePlugin({
  name: "jwt-auth",
  priority: 2510,
  schema,
  consumer: { schema: jwtCredentialSchema, identityField: "key" },
  // Older APISIX files hold a private_key. It is never read, but must not lie in the clear.
  secretFields: ["secret", "private_key"],
  create: (config, setting) =>
    authenticate(config, {
      scheme: "Bearer",
      places: [
        { in: "header", name: config.header },
        { in: "query", name: config.query },
        { in: "cookie", name: config.cookie },
      ],
      missingMessage: "Missing JWT token in request",
      verify: (presented, exchange) => verify(withoutBearer(presented), exchange, config, setting),
    }),
});
