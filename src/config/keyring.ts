import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, createHash, createHmac, hkdfSync } from "node:crypto";
import type { Bindings } from "../env.ts";
import { BoundedMap, remember } from "../support/bounded-map.ts";

export const SEALED_MARK = "$ENC://";
const SEALED = /^\$ENC:\/\/1\.([0-9a-f]{8})\.([\w-]+)$/;
const SEALING_KEY = /\$ENC:\/\/1\.([0-9a-f]{8})\./y;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** Stands for a key's id in the fingerprints made while there was no DATA_KEY. */
const UNKEYED = "none";

/** A credential cannot be had. The message says why and holds no credential. */
export class CredentialError extends Error {}

interface DataKey {
  id: string;
  cipher: Buffer;
  nonce: Buffer;
  fingerprint: Buffer;
}

function deriveKey(secret: string): DataKey {
  const derive = (purpose: string) => Buffer.from(hkdfSync("sha256", secret, "pulsegate", purpose, 32));
  return {
    id: derive("id").toString("hex", 0, 4),
    cipher: derive("cipher"),
    nonce: derive("nonce"),
    fingerprint: derive("fingerprint"),
  };
}

const hmac = (key: Buffer, text: string) => createHmac("sha256", key).update(text).digest();

/** The keys of DATA_KEY: the first encrypts, and any may decrypt. */
export class Keyring {
  readonly #keys: DataKey[];

  constructor(ring: string) {
    const secrets = ring.split(",").map((secret) => secret.trim());
    this.#keys = secrets.filter(Boolean).map(deriveKey);
  }

  /** The first is the id of the key that encrypts. */
  get ids(): string[] {
    return this.#keys.map((key) => key.id);
  }

  get canSeal(): boolean {
    return this.#keys.length > 0;
  }

  /**
   * AES-256-GCM. The nonce is a keyed hash of the text, so saving a credential again stores the same
   * bytes, and an unchanged resource is seen to be unchanged. That reveals only which credentials are equal.
   */
  seal(text: string): string {
    const key = this.#keys[0];
    if (!key) return text;
    const nonce = hmac(key.nonce, text).subarray(0, NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", key.cipher, nonce);
    const sealed = Buffer.concat([nonce, cipher.update(Buffer.from(text)), cipher.final(), cipher.getAuthTag()]);
    return `${SEALED_MARK}1.${key.id}.${sealed.toString("base64url")}`;
  }

  open(sealed: string): string {
    const [, id, payload] = SEALED.exec(sealed) ?? [];
    if (!payload) throw new CredentialError("the encrypted value is damaged");
    const key = this.#keys.find((candidate) => candidate.id === id);
    if (!key) throw new CredentialError(`it was encrypted under a key (id ${id}) that DATA_KEY does not hold`);
    try {
      const bytes = Buffer.from(payload, "base64url");
      const decipher = createDecipheriv("aes-256-gcm", key.cipher, bytes.subarray(0, NONCE_BYTES), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
    } catch {
      throw new CredentialError("the encrypted value is damaged");
    }
  }

  /** Names by which a credential is found without decrypting anything, one for each key. The first is stored. */
  fingerprints(text: string): string[] {
    const unkeyed = `${UNKEYED}.${createHash("sha256").update(text).digest("base64url")}`;
    return [...this.#keys.map((key) => `${key.id}.${hmac(key.fingerprint, text).toString("base64url")}`), unkeyed];
  }

  canMatch(fingerprint: string): boolean {
    return fingerprint.startsWith(UNKEYED) || this.#keys.some((key) => fingerprint.startsWith(key.id));
  }
}

const keyrings = new BoundedMap<string, Keyring>(4);

export function keyringOf(env: Bindings): Keyring {
  const ring = typeof env.DATA_KEY === "string" ? env.DATA_KEY : "";
  return remember(keyrings, ring, () => new Keyring(ring));
}

/** The ids of the keys that the encrypted values in `text` need. */
export function keysNeededBy(text: string): Set<string> {
  const ids = new Set<string>();
  // A whole snapshot is scanned, and `indexOf` does that many times faster than a pattern.
  for (let at = text.indexOf(SEALED_MARK); at !== -1; at = text.indexOf(SEALED_MARK, at + 1)) {
    SEALING_KEY.lastIndex = at;
    const id = SEALING_KEY.exec(text)?.[1];
    if (id) ids.add(id);
  }
  return ids;
}
