import * as z from "zod";
import { isIndirect } from "../../../plugin-api/helpers/index.ts";
import { fields } from "../../../plugin-api/index.ts";
import { authenticationFields } from "../authentication.ts";

const sized = <Family extends string>(family: Family) =>
  ([256, 384, 512] as const).map((bits) => `${family}${bits}` as const);
export const PUBLIC_KEY_ALGORITHMS = [...sized("RS"), ...sized("PS"), ...sized("ES"), "EdDSA", "Ed25519"] as const;
export const SECRET_ALGORITHMS = sized("HS");

const text = z.string().min(1);
const seconds = z.int().min(0);
const off = z.boolean().default(false);
const on = z.boolean().default(true);
const algorithm = z.enum([...PUBLIC_KEY_ALGORITHMS, ...SECRET_ALGORITHMS]);
const authMethod = z.enum([
  "client_secret_basic",
  "client_secret_post",
  "client_secret_jwt",
  "private_key_jwt",
  "none",
]);
const matching = (pattern: RegExp, message: string) =>
  z.string().refine((value) => isIndirect(value) || pattern.test(value), message);
const path = matching(/^\/[!-:<-~]*$/, "expected a path that starts with /");
const address = matching(
  /^(?:https?:\/\/[^/\\\s]|\/(?![/\\]))[!-~]*$/,
  "expected an http:// or https:// URI, or a path",
);
const nestedAs = (place: string) => z.never({ error: `not supported: write ${place}` }).optional();

const session = z.strictObject({
  secret: matching(/^.{16}/s, "expected at least 16 characters"),
  cookie_name: matching(/^[\w.-]{1,64}$/, "expected 1 to 64 letters, digits, dots, dashes or underscores").default(
    "session",
  ),
  cookie_path: path.max(256).default("/"),
  cookie_domain: matching(/^[\w.-]{1,253}$/, "expected a domain name").optional(),
  cookie_http_only: on,
  cookie_secure: z.boolean().optional(),
  cookie_same_site: z.enum(["Lax", "Strict", "None", "Default"]).default("Lax"),
  idling_timeout: seconds.default(900),
  rolling_timeout: seconds.default(3600),
  absolute_timeout: seconds.optional(),
  cookie: z.strictObject({ lifetime: seconds.optional() }).optional(),
  storage: z.enum(["cookie", "redis"]).default("cookie"),
  redis: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).optional(),
});

const bearerFields = {
  bearer_only: off,
  public_key: text.optional(),
  use_jwks: off,
  jwk_expires_in: seconds.default(86_400),
  token_signing_alg_values_expected: algorithm.optional(),
  introspection_endpoint: fields.httpUri.optional(),
  introspection_endpoint_auth_method: authMethod.default("client_secret_basic"),
  introspection_interval: seconds.default(0),
  introspection_expiry_claim: text.default("exp"),
  introspection_addon_headers: z.array(fields.headerName).default([]),
  cache_segment: z.string().optional(),
  claim_validator: z
    .strictObject({
      issuer: z.strictObject({ valid_issuers: z.array(text).min(1).optional() }).optional(),
      audience: z.strictObject({ claim: text.default("aud"), required: off, match_with_client_id: off }).optional(),
    })
    .optional(),
};

const browserFields = {
  session: session.optional(),
  scope: text.default("openid"),
  authorization_params: z.record(text, z.union([z.string(), z.number(), z.boolean()])).default({}),
  redirect_uri: address.optional(),
  logout_path: path.default("/logout"),
  post_logout_redirect_uri: address.optional(),
  unauth_action: z.enum(["auth", "deny", "pass"]).default("auth"),
  renew_access_token_on_expiry: on,
  access_token_expires_in: seconds.min(1).default(3600),
  access_token_expires_leeway: seconds.default(0),
  refresh_session_interval: seconds.min(1).optional(),
  use_pkce: z.boolean().optional(),
  use_nonce: off,
  force_reauthorize: off,
  revoke_tokens_on_logout: off,
  session_contents: z.strictObject({ id_token: off, enc_id_token: off, user: off, access_token: off }).optional(),
};

const clientFields = {
  client_id: text,
  client_secret: text.optional(),
  token_endpoint_auth_method: authMethod.default("client_secret_basic"),
  client_rsa_private_key: text.optional(),
  client_rsa_private_key_id: text.optional(),
  client_jwt_assertion_alg: algorithm.optional(),
  client_jwt_assertion_audience: text.optional(),
  client_jwt_assertion_expires_in: seconds.min(1).default(60),
  par: z
    .strictObject({ enabled: off, endpoint: fields.httpUri.optional(), endpoint_auth_method: authMethod.optional() })
    .optional(),
  dpop: z
    .strictObject({
      enabled: off,
      signing_alg: z.enum(["ES256", "RS256", "PS256"]).default("ES256"),
      private_key: text.optional(),
      public_jwk: z.record(z.string(), z.unknown()).optional(),
    })
    .optional(),
  use_par: nestedAs("par.enabled"),
  use_dpop: nestedAs("dpop.enabled"),
  dpop_private_key: nestedAs("dpop.private_key"),
};

const upstreamFields = {
  set_access_token_header: on,
  access_token_in_authorization_header: off,
  set_userinfo_header: on,
  set_id_token_header: on,
  set_raw_id_token_header: off,
  set_refresh_token_header: off,
  claims_to_headers: z.record(text, fields.headerName).default({}),
  consumer_claim: text.optional(),
};

/** Stored for APISIX's sake. The write's reply says why they have no effect. */
const unhonouredFields = {
  ssl_verify: z.boolean().optional(),
  proxy_opts: z.record(z.string(), z.string()).optional(),
  jwt_verification_cache_ignore: z.boolean().optional(),
  accept_none_alg: z.boolean().optional(),
  accept_unsupported_alg: z.boolean().optional(),
};

const { realm, anonymous_consumer } = authenticationFields("apisix");

export const schema = z.object({
  discovery: fields.httpUri,
  realm,
  anonymous_consumer,
  timeout: z.int().min(1).max(600_000).default(3),
  iat_slack: seconds.default(120),
  required_scopes: z.array(text).default([]),
  claim_schema: z.record(z.string(), z.unknown()).optional(),
  ...clientFields,
  ...bearerFields,
  ...browserFields,
  ...upstreamFields,
  ...unhonouredFields,
});

export type Config = z.output<typeof schema>;
export type SessionConfig = z.output<typeof session>;
export type AuthMethod = z.output<typeof authMethod>;
export type Claims = Record<string, unknown>;

export const verifiesLocally = (config: Config): boolean => config.public_key !== undefined || config.use_jwks;

export const takesBearerTokens = (config: Config): boolean =>
  config.bearer_only || verifiesLocally(config) || config.introspection_endpoint !== undefined;

/** Undefined when there is no browser flow. */
export const sessionConfigOf = (config: Config): SessionConfig | undefined =>
  config.bearer_only ? undefined : config.session;

/** In milliseconds. As in APISIX, a multiple of 1000 is in that unit already. */
export const timeoutOf = ({ timeout }: Config): number => (timeout % 1000 === 0 ? timeout : timeout * 1000);
