import type { JWK } from "jose";
import { importJWK } from "jose/key/import";
import { childOf } from "../../../plugin-api/helpers/index.ts";
import { keyFits } from "../pem.ts";

/** A token without a key id is tried against no more keys than this. */
const MOST_CANDIDATES = 4;

const isForVerifying = (key: JWK | null) =>
  typeof key?.kty === "string" && (key.use ?? "sig") === "sig" && (key.key_ops?.includes("verify") ?? true);

/** Public keys, imported on first use. jose's own sets share promises between requests, which a Worker must not do. */
export class KeySet {
  readonly #keys: { jwk: JWK; imported: Map<string, CryptoKey> }[];

  constructor(document: unknown) {
    const keys = childOf(document, "keys");
    const usable: JWK[] = Array.isArray(keys) ? keys.filter(isForVerifying) : [];
    this.#keys = usable.map((jwk) => ({ jwk, imported: new Map() }));
    if (!Array.isArray(keys)) throw new Error("the provider's JWKS has no list of keys");
  }

  has(keyId: string): boolean {
    return this.#keys.some(({ jwk }) => jwk.kid === keyId);
  }

  /** The keys that could have made such a signature. The key decides which algorithms it serves, never the token. */
  async candidates(algorithm: string, keyId: string | undefined): Promise<CryptoKey[]> {
    const fitting = this.#keys.filter(
      ({ jwk }) =>
        (keyId === undefined || jwk.kid === keyId) && (jwk.alg ?? algorithm) === algorithm && keyFits(jwk, algorithm),
    );
    const found: CryptoKey[] = [];
    for (const { jwk, imported } of fitting.slice(0, MOST_CANDIDATES)) {
      const key = imported.get(algorithm) ?? (await importJWK(jwk, algorithm).catch(() => undefined));
      if (!(key instanceof CryptoKey) || key.type !== "public") continue;
      imported.set(algorithm, key);
      found.push(key);
    }
    return found;
  }
}
