import type { SigningScope } from "../../config/aws-scope.ts";
import { toBytes } from "../../http/bytes.ts";
import { mergeSlashes, percentDecode } from "../../http/target.ts";
import { BoundedMap } from "../../support/bounded-map.ts";

// Signature Version 4. Libraries make a URL, a Headers and a CryptoKey for each call, and node:crypto a stream for each hash.

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
}

export interface SignedRequest {
  method: string;
  host: string;
  /** As it goes on the wire. */
  path: string;
  /** Escaped with `escapeStrictly`. */
  query: readonly (readonly [name: string, value: string])[];
  /** The x-amz-* headers to sign, in lower case. */
  headers?: Record<string, string> | undefined;
  body: Uint8Array | null;
}

const ALGORITHM = "AWS4-HMAC-SHA256";
const HMAC = { name: "HMAC", hash: "SHA-256" };
const HASH_OF_NOTHING = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

const hexOf = (bytes: ArrayBuffer) => new Uint8Array(bytes).reduce((text, byte) => text + HEX[byte], "");
const sha256 = (bytes: Uint8Array) => crypto.subtle.digest("SHA-256", bytes);
const hmac = (key: CryptoKey, text: string) => crypto.subtle.sign("HMAC", key, toBytes(text));
const keyOf = (bytes: ArrayBuffer | Uint8Array) => crypto.subtle.importKey("raw", bytes, HMAC, false, ["sign"]);

const derivedKeys = new BoundedMap<string, CryptoKey>(256);

async function deriveKey(secret: string, scope: string): Promise<CryptoKey> {
  let key = await keyOf(toBytes(`AWS4${secret}`));
  for (const part of scope.split("/")) key = await keyOf(await hmac(key, part));
  derivedKeys.set(scope + secret, key);
  return key;
}

let latest = { second: 0, text: "" };

/** Like 20260131T235959Z. Formatting a date is dear enough to do it once a second. */
function timestampOf(now: number): string {
  const second = Math.floor(now / 1000);
  if (second !== latest.second) latest = { second, text: new Date(now).toISOString().replace(/[:-]|\.\d+/g, "") };
  return latest.text;
}

export const escapeStrictly = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);

/** No URL parser or signer changes such a path. */
export const PLAIN_PATH = /^\/(?:[\w~-]+(?:\/|$))*$/;

const compare = (one: string, other: string) => (one < other ? -1 : Number(one > other));

/** S3 signs the object's key. Every other service merges slashes, and escapes the escapes. */
function canonicalPath(path: string, service: string): string {
  if (PLAIN_PATH.test(path)) return path;
  const plain = service === "s3" ? percentDecode(path.replaceAll("+", " ")) : mergeSlashes(path);
  return escapeStrictly(plain).replaceAll("%2F", "/");
}

/** The Authorization header, and the x-amz-* headers that must go with it. */
export async function signatureOf(
  request: SignedRequest,
  keys: AwsKeys,
  { region, service }: SigningScope,
  now: number,
) {
  const time = timestampOf(now);
  const headers: Record<string, string> = { ...request.headers, "x-amz-date": time };
  if (keys.sessionToken) headers["x-amz-security-token"] = keys.sessionToken.trim();
  if (service === "s3") headers["x-amz-content-sha256"] = "UNSIGNED-PAYLOAD";

  const names = Object.keys(headers).sort();
  const signedNames = `host;${names.join(";")}`;
  const query = request.query.toSorted((one, other) => compare(one[0], other[0]) || compare(one[1], other[1]));
  const canonicalRequest = [
    request.method.toUpperCase(),
    canonicalPath(request.path, service),
    query.map((pair) => pair.join("=")).join("&"),
    `host:${request.host}`,
    ...names.map((name) => `${name}:${headers[name]?.replace(/\s+/g, " ")}`),
    "",
    signedNames,
    headers["x-amz-content-sha256"] ?? (request.body ? hexOf(await sha256(request.body)) : HASH_OF_NOTHING),
  ].join("\n");

  const scope = `${time.slice(0, 8)}/${region}/${service}/aws4_request`;
  const key = derivedKeys.get(scope + keys.secretAccessKey) ?? (await deriveKey(keys.secretAccessKey, scope));
  const requestHash = hexOf(await sha256(toBytes(canonicalRequest)));
  const signature = hexOf(await hmac(key, `${ALGORITHM}\n${time}\n${scope}\n${requestHash}`));
  const credential = `${keys.accessKeyId}/${scope}`;
  return {
    headers,
    authorization: `${ALGORITHM} Credential=${credential}, SignedHeaders=${signedNames}, Signature=${signature}`,
  };
}
