import { createPrivateKey, createPublicKey } from "node:crypto";
import type { JWK } from "jose";

export const CURVES: Record<string, string> = { ES256: "P-256", ES384: "P-384", ES512: "P-521" };
/** 2048 bits, in base64url. jose refuses less. */
const SHORTEST_MODULUS = 342;

/** Takes a public key or a certificate. */
export const publicJwkOf = (pem: string): JWK => createPublicKey(pem).export({ format: "jwk" });
export const privateJwkOf = (pem: string): JWK => createPrivateKey(pem).export({ format: "jwk" });

export function keyFits({ kty, crv, n = "" }: JWK, algorithm: string): boolean {
  if (/^[RP]S/.test(algorithm)) return kty === "RSA" && n.length >= SHORTEST_MODULUS;
  return algorithm.startsWith("Ed") ? crv === "Ed25519" : kty === "EC" && crv === CURVES[algorithm];
}
