import { generateKeyPairSync, randomUUID } from "node:crypto";
import { jwtVerify, SignJWT } from "jose";

export const AWS_AUDIENCE = "sts.amazonaws.com";
export const ENTRA_AUDIENCE = "api://AzureADTokenExchange";

export type Identity = ReturnType<typeof createIdentity>;

/** A Worker's OIDC identity, which wrangler does not emulate: it signs tokens, and checks them as a cloud would. */
export function createIdentity() {
  const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const issuer = "https://oidc.example.com/accounts/example";
  const subject = "worker:example";
  return {
    issue: (audience: string, lifetime = "5m"): Promise<string> =>
      new SignJWT({ iss: issuer, sub: subject, aud: audience, jti: randomUUID() })
        .setProtectedHeader({ alg: "RS256" })
        .setIssuedAt()
        .setExpirationTime(lifetime)
        .sign(privateKey),
    accepts: (token: string, audience: string): Promise<boolean> =>
      jwtVerify(token, publicKey, { issuer, subject, audience }).then(
        () => true,
        () => false,
      ),
  };
}
