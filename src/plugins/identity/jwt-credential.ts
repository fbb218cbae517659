import { createPublicKey } from "node:crypto";
import { importSPKI } from "jose/key/import";
import * as z from "zod";
import { fromBase64, toBytes } from "../../plugin-api/helpers/index.ts";
import { CURVES, keyFits, publicJwkOf } from "./pem.ts";

const SIZES = [256, 384, 512] as const;
const ALGORITHMS = (["HS", "RS", "ES", "PS"] as const).flatMap((family) =>
  SIZES.map((size) => `${family}${size}` as const),
);

function objectToPublicKey(pem: string | undefined, algorithm: string): string | undefined {
  if (pem === undefined) return `is required for ${algorithm}`;
  if (pem.includes("PRIVATE KEY")) return "holds a private key; send only the public one";
  try {
    if (keyFits(publicJwkOf(pem), algorithm)) return undefined;
    return `is no key for ${algorithm}, which needs ${/^[RP]S/.test(algorithm) ? "RSA of 2048 bits or more" : (CURVES[algorithm] ?? "Ed25519")}`;
  } catch {
    return "expected a public key or certificate in PEM form";
  }
}

export const jwtCredentialSchema = z
  .object({
    key: z.string().min(1),
    algorithm: z.enum([...ALGORITHMS, "EdDSA"]).default("HS256"),
    secret: z.string().min(1).optional(),
    public_key: z.string().optional(),
    base64_secret: z.boolean().default(false),
    lifetime_grace_period: z.int().min(0).default(0),
    /** APISIX once signed tokens with this lifetime; it has no effect there either. */
    exp: z.int().min(1).optional(),
  })
  .superRefine(({ algorithm, secret, base64_secret, public_key }, context) => {
    const refuse = (field: string, message: string | undefined) =>
      message && context.addIssue({ code: "custom", path: [field], message });
    if (!algorithm.startsWith("HS")) refuse("public_key", objectToPublicKey(public_key, algorithm));
    else if (secret === undefined) refuse("secret", `is required for ${algorithm}`);
    else if (base64_secret && !/^[\w+/-]{2,}={0,2}$/.test(secret)) refuse("secret", "expected base64");
  });

export type JwtCredential = z.output<typeof jwtCredentialSchema>;

function importKey({ algorithm, secret = "", base64_secret, public_key = "" }: JwtCredential): Promise<CryptoKey> {
  if (!algorithm.startsWith("HS")) {
    const spki = createPublicKey(public_key).export({ type: "spki", format: "pem" });
    return importSPKI(spki.toString(), algorithm) as Promise<CryptoKey>;
  }
  const bytes = base64_secret ? fromBase64(secret) : toBytes(secret);
  return crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: `SHA-${algorithm.slice(2)}` }, false, ["verify"]);
}

/** Keys and not promises of them, since a promise belongs to the request that made it. */
const keys = new WeakMap<JwtCredential, CryptoKey>();

export async function verificationKey(credential: JwtCredential): Promise<CryptoKey> {
  const key = keys.get(credential) ?? (await importKey(credential));
  keys.set(credential, key);
  return key;
}
