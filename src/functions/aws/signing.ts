import type { SigningScope } from "../../config/aws-scope.ts";
import type { IamConfig } from "../../config/schemas/functions.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { replaceAuthorization } from "../endpoint.ts";
import { type AwsKeys, escapeStrictly, PLAIN_PATH, signatureOf } from "./signature.ts";

interface Signable {
  method: string;
  path: string;
  query: string;
  headers: HeaderMap;
}

interface Signing {
  host: string;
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

/** The query as it is signed, so that what is sent has one reading: `+` is `%20`, and nameless pairs go. */
function pairsOf(query: string): [string, string][] {
  if (query === "") return [];
  const pairs = [...new URLSearchParams(`?${query}`)].filter(([name]) => name !== "");
  return pairs.map(([name, value]) => [escapeStrictly(name), escapeStrictly(value)]);
}

/**
 * Signs `message` in place. Only Host and the gateway's own x-amz-* headers are signed, because
 * Cloudflare changes others in transit; the client's x-amz-* would have to be, and so are dropped.
 */
export async function signMessage(
  message: Signable,
  { host, body, keys, scope, amazonHeaders }: Signing,
): Promise<void> {
  const { method, headers } = message;
  // `fetch` escapes some characters that a path may still hold.
  const path = PLAIN_PATH.test(message.path) ? message.path : new URL(`https://${host}${message.path}?`).pathname;
  const query = pairsOf(message.query);
  const signature = await signatureOf(
    { method, host, path, query, headers: amazonHeaders, body },
    keys,
    scope,
    Date.now(),
  );
  message.query = query.map((pair) => pair.join("=")).join("&");
  headers.deleteMatching(/^x-amz-/);
  for (const [name, value] of Object.entries(signature.headers)) headers.set(name, value);
  replaceAuthorization(headers, signature.authorization);
}
