import { SignJWT } from "jose/jwt/sign";
import { importJWK } from "jose/key/import";
import * as oauth from "oauth4webapi";
import { toBytes } from "../../../plugin-api/helpers/index.ts";
import { privateJwkOf, publicJwkOf } from "../pem.ts";
import type { AuthMethod, Config } from "./schema.ts";

/** oauth4webapi has assertions too, but only with HS256 for a secret. */
function byAssertion(config: Config, method: AuthMethod, endpoint: string): oauth.ClientAuth {
  const {
    client_id: id,
    client_secret: secret = "",
    client_rsa_private_key: pem = "",
    client_rsa_private_key_id: kid,
  } = config;
  const usesKey = method === "private_key_jwt";
  const alg = config.client_jwt_assertion_alg ?? (usesKey ? "RS256" : "HS256");
  return async (_server, _client, body) => {
    const assertion = await new SignJWT({ iss: id, sub: id, jti: crypto.randomUUID() })
      .setProtectedHeader({ alg, ...(usesKey && kid !== undefined && { kid }) })
      .setAudience(config.client_jwt_assertion_audience ?? endpoint)
      .setIssuedAt()
      .setExpirationTime(`${config.client_jwt_assertion_expires_in}s`)
      .sign(usesKey ? await importJWK(privateJwkOf(pem), alg) : toBytes(secret));
    body.set("client_id", id);
    body.set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
    body.set("client_assertion", assertion);
  };
}

/** How the gateway proves itself at `endpoint`. A client without a secret sends only its id. */
export function clientAuthOf(config: Config, method: AuthMethod, endpoint = ""): oauth.ClientAuth {
  const { client_secret: secret } = config;
  if (method === "private_key_jwt") return byAssertion(config, method, endpoint);
  if (method === "none" || secret === undefined) return oauth.None();
  if (method === "client_secret_jwt") return byAssertion(config, method, endpoint);
  return method === "client_secret_post" ? oauth.ClientSecretPost(secret) : oauth.ClientSecretBasic(secret);
}

/** What signs the proofs of RFC 9449, if they are wanted. */
export async function dpopHandleOf({ dpop }: Config): Promise<oauth.DPoPHandle | undefined> {
  if (!dpop?.enabled) return undefined;
  const { private_key: pem = "", signing_alg: algorithm } = dpop;
  const privateKey = (await importJWK(privateJwkOf(pem), algorithm)) as CryptoKey;
  const publicKey = (await importJWK(publicJwkOf(pem), algorithm, { extractable: true })) as CryptoKey;
  return oauth.DPoP({}, { privateKey, publicKey });
}
