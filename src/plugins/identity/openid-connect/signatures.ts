import { decodeProtectedHeader } from "jose/decode/protected_header";
import { compactVerify } from "jose/jws/compact/verify";
import { BoundedMap, toBytes } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import { publicJwkOf } from "../pem.ts";
import { KeySet } from "./key-set.ts";
import type { Provider } from "./provider.ts";
import type { Config } from "./schema.ts";

/** A client may have the keys fetched in vain this often. It then gets no fetch, so it cannot use up everyone's turn. */
const VAIN_FETCHES = { most: 2, within: 10_000 };
/** A provider may replace a key and keep its id, so a wrong signature casts doubt on keys that are older than this. */
const TRUSTED_FOR = 60_000;

/** By provider and client address, when each recent fetch began that did not bring the key that was wanted. */
const vainFetches = new BoundedMap<string, number[]>(10_000);

function headerOf(token: string): { alg?: unknown; kid?: unknown; b64?: unknown } {
  try {
    return decodeProtectedHeader(token);
  } catch {
    return {};
  }
}

async function isSignedByAny(token: string, keys: readonly (CryptoKey | Uint8Array)[]): Promise<boolean> {
  for (const key of keys) if (await compactVerify(token, key).catch(() => undefined)) return true;
  return false;
}

/** Tells whether the provider signed a JWT. */
export class Signatures {
  readonly #config: Config;
  readonly #provider: Provider;
  readonly #fixedKey: KeySet | undefined;

  constructor(config: Config, provider: Provider) {
    this.#config = config;
    this.#provider = provider;
    this.#fixedKey =
      config.public_key === undefined ? undefined : new KeySet({ keys: [publicJwkOf(config.public_key)] });
  }

  /** Rejects when that cannot be known, as the provider is down. */
  async isGenuine(exchange: Exchange, token: string, algorithms: readonly string[]): Promise<boolean> {
    const { client_secret: secret, token_signing_alg_values_expected: expected } = this.#config;
    const { alg, kid, b64 } = headerOf(token);
    if (typeof alg !== "string" || !(expected ? alg === expected : algorithms.includes(alg))) return false;
    if ((kid !== undefined && typeof kid !== "string") || b64 !== undefined) return false;
    // Only ever the client's secret: a public key is known to all.
    if (alg.startsWith("HS")) return secret !== undefined && isSignedByAny(token, [toBytes(secret)]);
    if (this.#fixedKey) return isSignedByAny(token, await this.#fixedKey.candidates(alg, undefined));
    return this.#isInPublishedKeys(exchange, kid, async (keys) =>
      isSignedByAny(token, await keys.candidates(alg, kid)),
    );
  }

  async #isInPublishedKeys(
    exchange: Exchange,
    keyId: string | undefined,
    verifies: (keys: KeySet) => Promise<boolean>,
  ): Promise<boolean> {
    const published = this.#provider.keys;
    const arrival = Date.now();
    const held = await published.get(exchange, this.#config.jwk_expires_in * 1000);
    if (await verifies(held)) return true;
    if (keyId !== undefined && held.has(keyId)) {
      const recent = await published.get(exchange, TRUSTED_FOR);
      return recent !== held && verifies(recent);
    }

    const client = `${exchange.clientAddress} ${this.#config.discovery}`;
    const recentlyInVain = () => vainFetches.get(client)?.filter((time) => time > arrival - VAIN_FETCHES.within) ?? [];
    if (recentlyInVain().length >= VAIN_FETCHES.most) return false;
    // Its key may be newer than any fetch that began before the token came.
    const { value: fresh, askedAt } = await published.askedSince(exchange, arrival);
    if (await verifies(fresh)) return true;
    vainFetches.set(client, [...new Set([...recentlyInVain(), askedAt])]);
    return false;
  }
}
