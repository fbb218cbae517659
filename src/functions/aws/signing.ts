import { createHash } from "node:crypto";
import { AwsV4Signer } from "aws4fetch";
import type { SigningScope } from "../../config/aws-scope.ts";
import type { IamConfig } from "../../config/schemas/functions.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { BoundedMap } from "../../support/bounded-map.ts";
import { replaceAuthorization } from "../endpoint.ts";

interface Signable {
  method: string;
  path: string;
  query: string;
  headers: HeaderMap;
}

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
}

interface Signing {
  origin: string;
  body: Uint8Array | null;
  keys: AwsKeys;
  scope: SigningScope;
  amazonHeaders?: Record<string, string> | undefined;
}

/** The schema demands both keys unless there is a `web_identity`. */
export const configuredKeys = (iam: IamConfig): AwsKeys => ({
  accessKeyId: iam.accesskey as string,
  secretAccessKey: iam.secretkey as string,
  sessionToken: iam.session_token,
});

/** aws4fetch would keep each day's derived key for ever. */
const derivedKeys = new BoundedMap<string, ArrayBuffer>(256);

const HASH_OF_NOTHING = createHash("sha256").digest("hex");

/** Most requests have no body, and the library would hash that anew each time. */
class Signer extends AwsV4Signer {
  override async hexBodyHash(): Promise<string> {
    return this.body ? super.hexBodyHash() : HASH_OF_NOTHING;
  }
}

const escapeStrictly = (text: string) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);

/** The query as it is signed, so that what is sent has one reading: `+` is `%20`, and nameless pairs go. */
function canonicalQuery(query: string): string {
  if (query === "") return "";
  const pairs = [...new URLSearchParams(`?${query}`)].filter(([name]) => name !== "");
  return pairs.map(([name, value]) => `${escapeStrictly(name)}=${escapeStrictly(value)}`).join("&");
}

/**
 * Signs `message` in place. Only Host and the gateway's own x-amz-* headers are signed, because
 * Cloudflare changes others in transit; the client's x-amz-* would have to be, and so are dropped.
 */
export async function signMessage(
  message: Signable,
  { origin, body, keys, scope, amazonHeaders }: Signing,
): Promise<void> {
  message.query = canonicalQuery(message.query);
  const signer = new Signer({
    method: message.method,
    url: `${origin}${message.path}?${message.query}`,
    headers: amazonHeaders,
    body,
    accessKeyId: keys.accessKeyId,
    secretAccessKey: keys.secretAccessKey,
    sessionToken: keys.sessionToken,
    region: scope.region,
    service: scope.service,
    cache: derivedKeys,
  });
  const authorization = await signer.authHeader();
  const { headers } = message;
  headers.deleteMatching(/^x-amz-/);
  signer.headers.forEach((value: string, name: string) => {
    headers.set(name, value);
  });
  replaceAuthorization(headers, authorization);
}
