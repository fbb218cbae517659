import { createHash, createHmac } from "node:crypto";
import type { SigningScope } from "../../config/aws-scope.ts";
import { mergeSlashes, percentDecode } from "../../http/target.ts";
import { BoundedMap, remember } from "../../support/bounded-map.ts";

// Signature Version 4. Libraries build a URL, a Headers and a CryptoKey for each call, a fifth of a request's CPU.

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

const hashOf = (data: string | Uint8Array) => createHash("sha256").update(data).digest("hex");
const hmacOf = (key: string | Uint8Array, text: string) => createHmac("sha256", key).update(text);
const HASH_OF_NOTHING = hashOf("");

const derivedKeys = new BoundedMap<string, Uint8Array>(256);

const deriveKey = (secret: string, scope: string) =>
  scope
    .split("/")
    .reduce((key, part) => hmacOf(key, part).digest(), `AWS4${secret}` as string | Uint8Array) as Uint8Array;

export const escapeStrictly = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);

const compare = (one: string, other: string) => (one < other ? -1 : Number(one > other));

/** S3 signs the object's key. Every other service merges slashes, and escapes the escapes. */
function canonicalPath(path: string, service: string): string {
  const plain = service === "s3" ? percentDecode(path.replaceAll("+", " ")) : mergeSlashes(path);
  return escapeStrictly(plain).replaceAll("%2F", "/");
}

/** The Authorization header, and the x-amz-* headers that must go with it. */
export function signatureOf(request: SignedRequest, keys: AwsKeys, { region, service }: SigningScope, now: number) {
  const time = new Date(now).toISOString().replace(/[:-]|\.\d+/g, "");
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
    headers["x-amz-content-sha256"] ?? (request.body ? hashOf(request.body) : HASH_OF_NOTHING),
  ].join("\n");

  const scope = `${time.slice(0, 8)}/${region}/${service}/aws4_request`;
  const key = remember(derivedKeys, `${scope} ${keys.secretAccessKey}`, () => deriveKey(keys.secretAccessKey, scope));
  const signature = hmacOf(key, `${ALGORITHM}\n${time}\n${scope}\n${hashOf(canonicalRequest)}`).digest("hex");
  const credential = `${keys.accessKeyId}/${scope}`;
  return {
    headers,
    authorization: `${ALGORITHM} Credential=${credential}, SignedHeaders=${signedNames}, Signature=${signature}`,
  };
}
