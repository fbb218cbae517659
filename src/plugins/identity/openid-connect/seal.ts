import { hkdfSync } from "node:crypto";
import { compactDecrypt } from "jose/jwe/compact/decrypt";
import { CompactEncrypt } from "jose/jwe/compact/encrypt";
import { toBytes, toText } from "../../../plugin-api/helpers/index.ts";
import type { Config, SessionConfig } from "./schema.ts";

const ONLY_OURS = { keyManagementAlgorithms: ["dir"], contentEncryptionAlgorithms: ["A256GCM"] };

/**
 * Encrypts one kind of value, as a JWE. The key depends on that kind, the provider, the client and the cookie's name,
 * so that routes which share only a secret cannot take each other's sign-ins. Browsers hold such values across
 * releases, so neither the key's derivation nor a kind's name may change.
 */
export class Seal<Value> {
  readonly #bytes: ArrayBuffer;
  #key: CryptoKey | undefined;

  constructor(kind: string, { discovery, client_id }: Config, { secret, cookie_name }: SessionConfig) {
    const salt = JSON.stringify([discovery, client_id, cookie_name]);
    this.#bytes = hkdfSync("sha256", secret, salt, `openid-connect ${kind}`, 32);
  }

  async close(value: Value): Promise<string> {
    return new CompactEncrypt(toBytes(JSON.stringify(value)))
      .setProtectedHeader({ alg: "dir", enc: "A256GCM" })
      .encrypt(await this.#importedKey());
  }

  /** Undefined for anything that `close` did not make. */
  async open(sealed: string | undefined): Promise<Value | undefined> {
    if (!sealed) return undefined;
    const opened = await compactDecrypt(sealed, await this.#importedKey(), ONLY_OURS).catch(() => undefined);
    return opened && JSON.parse(toText(opened.plaintext));
  }

  async #importedKey(): Promise<CryptoKey> {
    this.#key ??= await crypto.subtle.importKey("raw", this.#bytes, "AES-GCM", false, ["encrypt", "decrypt"]);
    return this.#key;
  }
}
