import { awsEndpoint, DEFAULT_REGION, scopeOfUri } from "../../config/aws-scope.ts";
import type { IamConfig } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import { type Grant, type SharedCredential, sharedCredential } from "../credentials/shared-credential.ts";
import { formMessage, identityToken, postForm, refusal } from "../credentials/token-request.ts";
import { type AwsKeys, configuredKeys, signMessage } from "./signing.ts";

const GLOBAL_HOST = "sts.amazonaws.com";

/** The values that are read are Base64, codes and dates, so none holds an entity. */
const elementOf = (xml: string, name: string) => new RegExp(`<${name}>\\s*([!-;=-~]+)\\s*</${name}>`).exec(xml)?.[1];

async function assumeRoleMessage(iam: IamConfig, url: URL, region: string, env: Bindings) {
  const role = { Version: "2011-06-15", RoleArn: iam.role_arn, RoleSessionName: iam.role_session_name ?? "pulsegate" };
  if (iam.web_identity) {
    const token = await identityToken(iam.web_identity, url, "aws", env);
    return formMessage(url, { Action: "AssumeRoleWithWebIdentity", ...role, WebIdentityToken: token });
  }
  const message = formMessage(url, { Action: "AssumeRole", ...role, ExternalId: iam.external_id });
  const scope = { service: "sts", region };
  await signMessage(message, { origin: url.origin, body: message.body, keys: configuredKeys(iam), scope });
  return message;
}

function grantOf({ status, headers, text }: Awaited<ReturnType<typeof postForm>>): Grant<AwsKeys> {
  const read = (name: string) => elementOf(text, name);
  const [accessKeyId, secretAccessKey, sessionToken] = ["AccessKeyId", "SecretAccessKey", "SessionToken"].map(read);
  const expiresAt = Date.parse(read("Expiration") ?? "");
  if (status === 200 && accessKeyId && secretAccessKey && sessionToken && expiresAt)
    return { value: { accessKeyId, secretAccessKey, sessionToken }, expiresAt };
  throw refusal("STS", status, [read("Code")], read("RequestId") ?? headers.get("x-amzn-requestid"));
}

/** The temporary keys of `iam.role_arn`. They come from STS in the function's region, so regions fail apart. */
export function assumedRole(iam: IamConfig, functionRegion: string, env: Bindings): SharedCredential<AwsKeys> {
  const url = new URL(iam.sts_uri ?? awsEndpoint("sts", functionRegion));
  const region = url.hostname === GLOBAL_HOST ? DEFAULT_REGION : (scopeOfUri(url.href)?.region ?? functionRegion);
  const { service: _service, aws_region: _region, sts_uri: _uri, ...role } = iam;
  return sharedCredential([role, url, region], {
    description: "AWS credentials",
    fetch: async (timeout) => grantOf(await postForm(await assumeRoleMessage(iam, url, region, env), timeout)),
  });
}
