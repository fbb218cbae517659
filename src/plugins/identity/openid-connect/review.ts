import type { JWK } from "jose";
import { childOf, isIndirect, plainSpelling } from "../../../plugin-api/helpers/index.ts";
import type { Remark } from "../../../plugin-api/index.ts";
import { keyFits, privateJwkOf, publicJwkOf } from "../pem.ts";
import { reviewClaimSchema } from "./claim-schema.ts";
import { TOKEN_HEADERS } from "./identity.ts";
import { type Config, PUBLIC_KEY_ALGORITHMS, sessionConfigOf, takesBearerTokens, verifiesLocally } from "./schema.ts";

const NOT_FOR_CLAIMS =
  /^(?:host|cookie|authorization|connection|upgrade|te|transfer-encoding|content-.*|cf-.*|x-(?:consumer|credential|pulsegate)-.*)$/;
const SET_BY_GATEWAY = ["state", "nonce", "code_challenge", "code_challenge_method", "redirect_uri", "client_id"];

type Remarks = Generator<Remark>;
const warn = (path: string, message: string): Remark => ({ path: path.split("."), message });
const refuse = (path: string, message: string): Remark => ({ ...warn(path, message), refuses: true });

function* checkKey(path: string, pem: string | undefined, read: (pem: string) => JWK, algorithm?: string): Remarks {
  if (pem === undefined || isIndirect(pem)) return;
  try {
    const key = read(pem);
    if ((algorithm ? [algorithm] : PUBLIC_KEY_ALGORITHMS).some((one) => keyFits(key, one))) return;
    yield refuse(path, `is no key for ${algorithm ?? "a supported algorithm"}; RSA needs 2048 bits or more`);
  } catch {
    yield refuse(path, "expected a key in PEM form");
  }
}

function* reviewClient(config: Config): Remarks {
  const { client_rsa_private_key: key, client_jwt_assertion_alg: algorithm, par } = config;
  const introspects = takesBearerTokens(config) && !verifiesLocally(config);
  const forBrowser = [
    config.token_endpoint_auth_method,
    ...(par?.enabled ? [par.endpoint_auth_method ?? []].flat() : []),
  ];
  const forBearer = introspects ? [config.introspection_endpoint_auth_method] : [];
  const methods = [...forBearer, ...(sessionConfigOf(config) ? forBrowser : [])];
  const needSecret = config.use_pkce ? forBearer : methods;
  if (config.client_secret === undefined && needSecret.some((method) => method !== "private_key_jwt"))
    yield refuse("client_secret", 'property "client_secret" is required');
  if (methods.includes("private_key_jwt")) {
    if (key === undefined) yield refuse("client_rsa_private_key", "is required for private_key_jwt");
    yield* checkKey("client_rsa_private_key", key, privateJwkOf, algorithm ?? "RS256");
  }
  if (methods.includes("client_secret_jwt") && algorithm?.startsWith("HS") === false)
    yield refuse("client_jwt_assertion_alg", "client_secret_jwt needs HS256, HS384 or HS512");
}

function* reviewDpop({ dpop }: Config): Remarks {
  if (!dpop?.enabled) return;
  const { private_key: pem, public_jwk: given } = dpop;
  if (pem === undefined) return yield refuse("dpop.private_key", "is required when dpop is enabled");
  if (given?.d !== undefined) return yield refuse("dpop.public_jwk", "holds a private key; send only the public one");
  const [problem] = checkKey("dpop.private_key", pem, privateJwkOf, dpop.signing_alg);
  if (problem) return yield problem;
  if (!given || isIndirect(pem)) return;
  const own = privateJwkOf(pem);
  if ((["n", "e", "x", "y"] as const).some((part) => given[part] !== own[part]))
    yield refuse("dpop.public_jwk", "is not the public half of dpop.private_key");
}

function* reviewBearer(config: Config): Remarks {
  const { public_key: key, token_signing_alg_values_expected: algorithm } = config;
  if (key?.includes("PRIVATE KEY")) yield refuse("public_key", "holds a private key; send only the public one");
  else yield* checkKey("public_key", key, publicJwkOf, algorithm);
  if (algorithm?.startsWith("HS") && config.client_secret === undefined)
    yield refuse("client_secret", `is required to verify ${algorithm}`);
  if (!takesBearerTokens(config)) {
    if (config.claim_validator) yield warn("claim_validator", "has no effect: it checks only bearer tokens");
    return;
  }
  const audience = config.claim_validator?.audience;
  const rule = childOf(config.claim_schema?.properties, audience?.claim ?? "aud");
  if (!audience?.match_with_client_id && !/"(?:const|enum|pattern|\$ref)":/.test(JSON.stringify(rule ?? {}))) {
    yield warn(
      "claim_validator",
      "no audience is checked, so a token that the provider issued for any other application passes; set claim_validator.audience.match_with_client_id",
    );
  }
}

function* reviewBrowser(config: Config): Remarks {
  const session = sessionConfigOf(config);
  if (!session) {
    if (config.bearer_only) return;
    return yield takesBearerTokens(config)
      ? warn("session", "without session.secret no browser can sign in; set it, or set bearer_only")
      : refuse("session", 'property "session.secret" is required when "bearer_only" is false');
  }
  if (session.storage === "redis" || session.redis)
    yield warn(
      "session.storage",
      "Redis is not used: the session is kept in the cookie, which logout cannot recall everywhere",
    );
  if (session.cookie_same_site === "None" && session.cookie_secure === false)
    yield refuse("session.cookie_secure", "browsers drop a cookie with SameSite=None unless it is secure");
  if (!isIndirect(config.scope) && !config.scope.split(" ").includes("openid"))
    yield warn("scope", "without openid, most providers give no ID token and no sign-in can finish");
  for (const name of SET_BY_GATEWAY.filter((one) => one in config.authorization_params))
    yield refuse(`authorization_params.${name}`, "is the gateway's to set");
  for (const [name, only] of [
    ["response_type", "code"],
    ["response_mode", "query"],
  ] as const)
    if ((config.authorization_params[name] ?? only) !== only)
      yield refuse(`authorization_params.${name}`, `can only be ${only}`);
}

function* reviewClaims(config: Config): Remarks {
  yield* reviewClaimSchema(config.claim_schema);
  const taken = new Set<string>(TOKEN_HEADERS);
  for (const [claim, header] of Object.entries(config.claims_to_headers)) {
    const name = plainSpelling(header);
    if (taken.has(name) || NOT_FOR_CLAIMS.test(name))
      yield {
        path: ["claims_to_headers", claim],
        message: `${header} has another use; choose another header`,
        refuses: true,
      };
    taken.add(name);
  }
  if (config.anonymous_consumer !== undefined && config.consumer_claim === undefined)
    yield warn("anonymous_consumer", "has no effect without consumer_claim");
}

function* reviewUnhonoured(config: Config): Remarks {
  if (config.proxy_opts) yield warn("proxy_opts", "has no effect: a Worker calls the provider directly");
  if (config.jwt_verification_cache_ignore)
    yield warn("jwt_verification_cache_ignore", "has no effect: every JWT is verified");
  for (const field of ["accept_none_alg", "accept_unsupported_alg"] as const)
    if (config[field]) yield warn(field, "has no effect: a token whose signature cannot be verified is always refused");
}

export const review = (config: Config): Remark[] =>
  [reviewBrowser, reviewClient, reviewDpop, reviewBearer, reviewClaims, reviewUnhonoured].flatMap((part) => [
    ...part(config),
  ]);
