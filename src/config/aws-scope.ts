/** What a signature is made for. AWS refuses one that is not the endpoint's. */
export interface SigningScope {
  service: string;
  region: string;
}

/** The parts of an aws-lambda configuration that decide its scope, whether stored or revealed. */
interface LambdaPlace {
  function_uri?: string | undefined;
  invoke?: { function_name: string } | undefined;
  authorization?: { iam?: { aws_region?: string | undefined; service?: string | undefined } | undefined } | undefined;
}

/** Strict, because `sts.s3.amazonaws.com` and `sts.s3-us-west-2.amazonaws.com` are somebody's bucket. */
export const AWS_REGION = String.raw`[a-z]{2}(?:-[a-z]+){1,2}-\d+`;

const AWS_HOST = new RegExp(
  String.raw`(?:^|\.)(lambda|execute-api|sts)(?:-url|-fips)?\.(${AWS_REGION})\.` +
    String.raw`(?:(?:vpce\.)?amazonaws\.com(?:\.cn)?|(?:on|api)\.(?:aws|amazonwebservices\.com\.cn))\.?$`,
);
const FUNCTION_ARN = new RegExp(`^arn:[a-z-]+:lambda:(${AWS_REGION}):`);

export const DEFAULT_REGION = "us-east-1";

/** What a URI's host says of itself. A custom domain says nothing. */
export function scopeOfUri(uri: string | undefined): SigningScope | undefined {
  const [, service, region] = AWS_HOST.exec(URL.parse(uri ?? "")?.hostname ?? "") ?? [];
  return service && region ? { service, region } : undefined;
}

export const regionOfArn = (functionName: string | undefined): string | undefined =>
  FUNCTION_ARN.exec(functionName ?? "")?.[1];

/** A setting wins, then the host, then the ARN, then APISIX's default. */
export function scopeOf({ function_uri: uri, invoke, authorization }: LambdaPlace): SigningScope {
  const { aws_region: region, service } = authorization?.iam ?? {};
  const host = scopeOfUri(uri);
  return {
    service: invoke ? "lambda" : (service ?? host?.service ?? "execute-api"),
    region: region ?? host?.region ?? regionOfArn(invoke?.function_name) ?? DEFAULT_REGION,
  };
}

export const awsEndpoint = (service: string, region: string): string =>
  `https://${service}.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
