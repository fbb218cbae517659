import { createHash } from "node:crypto";
import { Sha256 } from "@aws-crypto/sha256-js";
import { SignatureV4 } from "@smithy/signature-v4";
import type { Invocation } from "./stand-in.ts";

/** Named as in the aws-lambda plugin, so that one object configures both ends. */
export interface IamCredentials {
  accesskey: string;
  secretkey: string;
  session_token?: string;
  aws_region?: string;
  service?: string;
}

const AUTHORIZATION =
  /^AWS4-HMAC-SHA256 Credential=([^/]+)\/([^,]+), ?SignedHeaders=([^,]+), ?Signature=([0-9a-f]{64})$/;
const AMZ_DATE = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/;
const MAX_CLOCK_SKEW_MS = 5 * 60_000;

/** Why AWS would refuse this request's signature, or nothing if it holds. The gateway signs with another library. */
export async function signatureProblem(invocation: Invocation, iam: IamCredentials): Promise<string | undefined> {
  const header = (name: string) => invocation.headersDistinct[name]?.join(",");
  const { aws_region: region = "us-east-1", service = "execute-api" } = iam;

  const [, accessKey, scope, signedList, signature] = AUTHORIZATION.exec(header("authorization") ?? "") ?? [];
  if (!signedList) return "The Authorization header is missing or is not Signature Version 4";
  if (accessKey !== iam.accesskey) return "The access key is unknown";
  if (header("x-amz-security-token") !== iam.session_token) return "The session token is missing or wrong";

  const amzDate = header("x-amz-date") ?? "";
  const signingDate = new Date(amzDate.replace(AMZ_DATE, "$1-$2-$3T$4:$5:$6Z"));
  if (!(Math.abs(Date.now() - signingDate.getTime()) <= MAX_CLOCK_SKEW_MS)) return "X-Amz-Date is missing or expired";
  const expectedScope = `${amzDate.slice(0, 8)}/${region}/${service}/aws4_request`;
  if (scope !== expectedScope) return `The credential is scoped to ${scope}, not ${expectedScope}`;

  const signed = signedList.split(";");
  const mustBeSigned = ["host", ...Object.keys(invocation.headers).filter((name) => name.startsWith("x-amz-"))];
  const unsigned = mustBeSigned.find((name) => !signed.includes(name));
  if (unsigned) return `The header ${unsigned} is not signed`;
  const absent = signed.find((name) => header(name) === undefined);
  if (absent) return `The signed header ${absent} did not arrive`;

  // Smithy would take this header's word for the body.
  const claimedHash = header("x-amz-content-sha256");
  if (claimedHash !== undefined && claimedHash !== createHash("sha256").update(invocation.body).digest("hex")) {
    return "X-Amz-Content-Sha256 is not the hash of the body";
  }

  const query = decodeQuery(invocation.query);
  if (!query) return "The query is not percent-encoded UTF-8";

  const credentials = { accessKeyId: iam.accesskey, secretAccessKey: iam.secretkey, sessionToken: iam.session_token };
  const signer = new SignatureV4({ credentials, region, service, sha256: Sha256, applyChecksum: false });
  const { method, path, body } = invocation;
  const headers = Object.fromEntries(signed.map((name) => [name, header(name) ?? ""]));
  const expected = await signer.sign(
    { method, protocol: "http:", hostname: "", path, query, headers, body },
    { signingDate, signableHeaders: new Set(signed) },
  );
  return expected.headers.authorization?.endsWith(`Signature=${signature}`)
    ? undefined
    : "The signature does not match";
}

/** A `+` stays a plus, so a signer that reads it as a space and sends it unchanged is caught. */
function decodeQuery(query: string): Record<string, string[]> | undefined {
  const values = new Map<string, string[]>();
  try {
    for (const pair of query.split("&").filter(Boolean)) {
      const [name = "", ...valueParts] = pair.split("=").map(decodeURIComponent);
      values.set(name, [...(values.get(name) ?? []), valueParts.join("=")]);
    }
  } catch {
    return undefined;
  }
  return Object.fromEntries(values);
}
