import { Buffer } from "node:buffer";
import { hkdfSync } from "node:crypto";
import { toBytes, toText } from "../../../plugin-api/helpers/index.ts";
import type { Config, SessionConfig } from "./schema.ts";

/** Only this one kind of JWE is made or opened, so the Worker does without a library's code for all the others. */
const HEADER = Buffer.from(JSON.stringify({ alg: "dir", enc: "A256GCM" })).toString("base64url");
const IV_BYTES = 12;
const TAG_BYTES = 16;
/** The header, no encrypted key, the IV, the text and the tag. */
const COMPACT_FORM = new RegExp(`^${HEADER}\\.\\.([\\w-]{16})\\.([\\w-]+)\\.([\\w-]{22})$`);

const cipherWith = (iv: Uint8Array) => ({ name: "AES-GCM", iv, additionalData: toBytes(HEADER) });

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
    const iv = crypto.getRandomValues(new Uint8Array(IV_BYTES));
    const plain = toBytes(JSON.stringify(value));
    const sealed = new Uint8Array(await crypto.subtle.encrypt(cipherWith(iv), await this.#importedKey(), plain));
    const parts = [iv, sealed.subarray(0, -TAG_BYTES), sealed.subarray(-TAG_BYTES)];
    return [HEADER, "", ...parts.map((part) => Buffer.from(part).toString("base64url"))].join(".");
  }

  /** Undefined for anything that `close` did not make. */
  async open(sealed: string | undefined): Promise<Value | undefined> {
    const [, ...parts] = COMPACT_FORM.exec(sealed ?? "") ?? [];
    const [iv, ...textAndTag] = parts.map((part) => Buffer.from(part, "base64url"));
    if (!iv) return undefined;
    const opening = crypto.subtle.decrypt(cipherWith(iv), await this.#importedKey(), Buffer.concat(textAndTag));
    const plain = await opening.catch(() => undefined);
    return plain && JSON.parse(toText(new Uint8Array(plain)));
  }

  async #importedKey(): Promise<CryptoKey> {
    this.#key ??= await crypto.subtle.importKey("raw", this.#bytes, "AES-GCM", false, ["encrypt", "decrypt"]);
    return this.#key;
  }
}
