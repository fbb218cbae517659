import { beforeEach, describe, expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { logged, oidcBindings, ROLE } from "./clouds.ts";

const JWT = "head.claims.signature";
const KEYS = { accesskey: "AKID", secretkey: "secret" };

/** Every outgoing request ends here, so none leaves the machine. */
const sent = [];
async function outboundService(request) {
  const [, region, service] = /\/([^/]+)\/([^/]+)\/aws4_request/.exec(request.headers.get("authorization")) ?? [];
  sent.push({ url: request.url, region, service, body: await request.text() });
  if (request.url.includes("/refuse")) {
    const headers = { "x-amzn-errortype": "InvalidSignatureException", "x-amzn-requestid": "request-7" };
    return Response.json({ message: "x-amz-security-token:hush" }, { status: 403, headers });
  }
  return new Response(null, { status: 500, headers: { "x-ms-request-id": "request-8" } });
}

const gateway = useGateway({
  vars: {
    TOKEN_HOSTS: "Tokens.test:8443,plain.test,,usual.test:443",
    HIDDEN_URI: "https://hidden.test/",
    ARN: arnIn("ap-south-1"),
  },
  workerOptions: { outboundService },
  ...oidcBindings({ ID: () => JWT, OTHER: () => "an-api-key" }),
});

function arnIn(region) {
  return `arn:aws:lambda:${region}:123456789012:function:f`;
}

/** Calls a route with these plugins, and gives the warnings of its write. */
async function call(plugins) {
  const { warnings = [] } = await gateway.put("routes/1", { uri: "/fn", plugins });
  await gateway.fetch("/fn");
  return warnings;
}
const lambda = (config, iam = {}) => ({ "aws-lambda": { ...config, authorization: { iam: { ...KEYS, ...iam } } } });
const FUNCTION_URL = { function_uri: "https://abc.lambda-url.eu-west-1.on.aws/" };

beforeEach(() => {
  sent.length = 0;
});

describe("a signature's scope", () => {
  test.each([
    ["https://abc.lambda-url.eu-west-1.on.aws/", "eu-west-1", "lambda"],
    ["https://ABC.Lambda-URL.us-gov-west-1.on.aws/", "us-gov-west-1", "lambda"],
    ["https://abc.execute-api.ap-southeast-2.amazonaws.com/prod", "ap-southeast-2", "execute-api"],
    ["https://abc.execute-api.cn-north-1.amazonaws.com.cn/prod", "cn-north-1", "execute-api"],
    ["https://vpce-1.execute-api.eu-north-1.vpce.amazonaws.com/prod", "eu-north-1", "execute-api"],
    ["https://api.example.com/", "us-east-1", "execute-api"],
    ["https://abc.lambda-url.eu-west-1.on.aws.example.com/", "us-east-1", "execute-api"],
  ])("for %s is %s and %s", async (function_uri, region, service) => {
    expect([await call(lambda({ function_uri })), sent]).toMatchObject([[], [{ region, service }]]);
  });

  test.each([
    [arnIn("eu-west-1"), "eu-west-1"],
    ["$ENV://ARN", "ap-south-1"],
    ["123456789012:function:f", "us-east-1"],
  ])("for invoking %s is %s, as is the endpoint", async (function_name, region) => {
    await call(lambda({ invoke: { function_name } }));
    const url = expect.stringContaining(`https://lambda.${region}.amazonaws.com/2015-03-31/`);
    expect(sent).toMatchObject([{ url, region, service: "lambda" }]);
  });

  test.each([
    [FUNCTION_URL, { aws_region: "us-west-2" }, "iam.aws_region: contradicts function_uri, which says eu-west-1"],
    [FUNCTION_URL, { service: "execute-api" }, "iam.service: contradicts function_uri, which says lambda"],
    [{ invoke: { function_name: arnIn("eu-west-1") } }, { aws_region: "us-west-2" }, "contradicts the function's ARN"],
    [
      { function_uri: "https://lambda.us-west-2.amazonaws.com", invoke: { function_name: arnIn("eu-west-1") } },
      {},
      "function_uri: contradicts the function's ARN",
    ],
    [FUNCTION_URL, { external_id: "ext" }, "iam.external_id: has no effect without role_arn"],
  ])("for %j and %j is as set, with a warning", async (config, iam, warning) => {
    expect(await call(lambda(config, iam))).toEqual([expect.stringContaining(warning)]);
    expect(sent[0]).toMatchObject({ region: iam.aws_region ?? expect.any(String), service: iam.service ?? "lambda" });
    const { warnings } = await gateway.put("upstreams/1", { nodes: [{ weight: 1, function: lambda(config, iam) }] });
    expect(warnings).toEqual([expect.stringMatching(`^nodes.0.function.aws-lambda.*${warning}`)]);
  });

  test.each([
    [undefined, "https://sts.eu-west-1.amazonaws.com/", "eu-west-1"],
    ["https://sts.amazonaws.com", "https://sts.amazonaws.com/", "us-east-1"],
    ["https://sts.us-west-2.amazonaws.com", "https://sts.us-west-2.amazonaws.com/", "us-west-2"],
  ])("for AssumeRole at %s is that endpoint's", async (sts_uri, url, region) => {
    await call(lambda(FUNCTION_URL, { role_arn: ROLE, sts_uri }));
    expect(sent).toMatchObject([{ url, region, service: "sts" }]);
  });
});

test("a node keeps its id when it starts to stream, and an ARN names its region there", async () => {
  const ids = [];
  for (const invoke of [
    { function_name: "f" },
    { function_name: "f", stream: true },
    { function_name: arnIn("eu-west-1") },
  ]) {
    await gateway.put("upstreams/2", { nodes: [{ weight: 1, function: lambda({ invoke }) }], checks: { passive: {} } });
    ids.push((await gateway.control("GET", "upstreams/2")).body.nodes[0].id);
  }
  const plain = "https://lambda.us-east-1.amazonaws.com/2015-03-31/functions/f/invocations";
  expect(ids).toEqual([plain, plain, expect.stringContaining("https://lambda.eu-west-1.amazonaws.com/")]);
});

describe("the identity token", () => {
  const web_identity = { binding: "ID" };
  const aws = (iam) => ({
    "aws-lambda": { ...FUNCTION_URL, authorization: { iam: { role_arn: ROLE, web_identity, ...iam } } },
  });
  const azure = (fields) => {
    const entra = { tenant_id: "tenant", client_id: "c", scope: "s", web_identity, ...fields };
    return { "azure-functions": { function_uri: "https://f.test/", authorization: { entra } } };
  };

  test.each([
    [aws({}), "https://sts.eu-west-1.amazonaws.com/"],
    [aws({ sts_uri: "https://sts.cn-north-1.amazonaws.com.cn" }), "https://sts.cn-north-1.amazonaws.com.cn/"],
    [aws({ sts_uri: "https://tokens.test:8443/sts" }), "https://tokens.test:8443/sts"],
    [aws({ sts_uri: "https://plain.test:443" }), "https://plain.test/"],
    [azure({}), "https://login.microsoftonline.com/tenant/oauth2/v2.0/token"],
    [
      azure({ token_uri: "https://login.microsoftonline.us/t/oauth2/v2.0/token" }),
      "https://login.microsoftonline.us/t/oauth2/v2.0/token",
    ],
  ])("goes to %# %$", async (plugins, url) => {
    expect([await call(plugins), sent]).toMatchObject([[], [{ url, body: expect.stringContaining(JWT) }]]);
  });

  test.each([
    "https://other.test/",
    "https://sts.eu-west-1.amazonaws.com.other.test/",
    "https://xsts.amazonaws.com/",
    "https://sts.s3.amazonaws.com/",
    "https://sts.s3-us-west-2.amazonaws.com/",
    "https://sts.execute-api.eu-west-1.amazonaws.com/",
    "https://sts.amazonaws.com:8443/",
    "http://sts.amazonaws.com/",
    "https://other.test\\@sts.amazonaws.com/",
    "https://login.microsoftonline.com.other.test/t/oauth2/v2.0/token",
    "https://login.microsoftonline.com/t/elsewhere",
    "https://tokens.test/",
    "https://tokens.test:8444/",
    "https://sub.plain.test/",
    "https://plain.test:8443/",
    "http://plain.test/",
    "http://usual.test:443/",
  ])("does not go to %s, and the write says so", async (uri) => {
    for (const plugins of [aws({ sts_uri: uri }), azure({ token_uri: uri })])
      expect([await call(plugins), sent]).toEqual([[expect.stringContaining("TOKEN_HOSTS")], []]);
  });

  test.each([
    ["a region that is a bucket's domain", aws({ aws_region: "s3" }), "TOKEN_HOSTS"],
    ["a URI in a secret", aws({ sts_uri: "$ENV://HIDDEN_URI" }), "TOKEN_HOSTS"],
    ["the other cloud", azure({ token_uri: "https://sts.amazonaws.com/" }), "TOKEN_HOSTS"],
    ["a tenant that climbs", azure({ tenant_id: ".." }), "TOKEN_HOSTS"],
    [
      "a token in the configuration",
      aws({ web_identity: { token: JWT }, sts_uri: "https://other.test" }),
      "TOKEN_HOSTS",
    ],
    [
      "a binding that is a secret",
      aws({ web_identity: { binding: "ADMIN_KEY" } }),
      "no oidc_tokens binding named ADMIN_KEY",
    ],
    ["a binding that is KV", aws({ web_identity: { binding: "CONFIG" } }), "no oidc_tokens binding named CONFIG"],
    ["a binding to another service", aws({ web_identity: { binding: "OTHER" } }), "binding OTHER gave no JWT"],
  ])("is not sent with %s", async (_, plugins, cause) => {
    await call(plugins);
    gateway.logs.length = 0;
    expect([(await gateway.fetch("/fn")).status, sent]).toEqual([503, []]);
    await expect.poll(() => logged(gateway, "request_failed")?.cause).toContain(cause);
  });

  test("is warned of when the Worker lacks the binding", async () => {
    expect(await call(aws({ web_identity: { binding: "ABSENT" } }))).toEqual([
      "plugins.aws-lambda.authorization.iam.web_identity.binding: the Worker has no binding named ABSENT",
    ]);
  });
});

test("AWS's refusal is logged with its request id, and its quotation of the signed headers is withheld", async () => {
  await call(lambda({ function_uri: "https://api.test/refuse?code=hush" }));
  const reply = await gateway.fetch("/fn");
  expect([reply.status, await reply.json()]).toEqual([403, { error_msg: "the function failed" }]);
  await expect
    .poll(() => logged(gateway, "request-7"))
    .toMatchObject({
      event: "function_failed",
      function: "https://api.test/refuse",
      cause: "status 403 InvalidSignatureException",
    });
});

test("Azure's failure is logged with its request id", async () => {
  await call({ "azure-functions": { function_uri: "https://f.test/api" } });
  await expect
    .poll(() => logged(gateway, "request-8"))
    .toMatchObject({ function: "https://f.test/api", cause: "status 500" });
});
