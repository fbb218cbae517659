import * as z from "zod";
import { connectionFields, headerValue, httpUri, MAX_SECONDS } from "./fields.ts";

const credential = headerValue.min(1);
const awsName = z.string().regex(/^[a-z0-9-]{1,64}$/);

export const bindingName = z
  .string()
  .regex(
    /^(?!(?:CONFIG|CONFIG_STORE|UPSTREAM_HEALTH|RATE_LIMITER)$)[A-Za-z_]\w*$/,
    "expected the name of a service or VPC binding",
  );

const timeoutUpTo = (longest: number, shortest: number) => z.int().min(shortest).max(longest).default(3000);

const callFields = {
  timeout: timeoutUpTo(MAX_SECONDS * 1000, 100),
  max_req_body_size: z
    .int()
    .min(1)
    .default(64 * 1024 * 1024),
  binding: bindingName.optional(),
  ...connectionFields,
};

function refuse(context: z.RefinementCtx, path: string[], message: string): void {
  context.addIssue({ code: "custom", path, message });
}

const demand = (context: z.RefinementCtx, field: string) => refuse(context, [], `property "${field}" is required`);

const webIdentity = z
  .object({
    binding: z
      .string()
      .regex(/^[A-Za-z_]\w*$/, "expected the name of an oidc_tokens binding")
      .optional(),
    token: z.string().min(1).optional(),
  })
  .refine(
    ({ binding, token }) => (binding === undefined) !== (token === undefined),
    "needs exactly one of binding and token",
  );

const iam = z
  .object({
    accesskey: credential.optional(),
    secretkey: credential.optional(),
    session_token: credential.optional(),
    aws_region: awsName.optional(),
    service: awsName.optional(),
    role_arn: z
      .string()
      .regex(/^arn:[a-z-]+:iam::\d+:role\/[!-~]{1,600}$/, "expected arn:aws:iam::ACCOUNT:role/NAME")
      .optional(),
    external_id: z
      .string()
      .regex(/^[\w+=,.@:/-]{2,1224}$/, "expected 2 to 1224 letters, digits or _+=,.@:/-")
      .optional(),
    role_session_name: z
      .string()
      .regex(/^[\w+=,.@-]{2,64}$/, "expected 2 to 64 letters, digits or _+=,.@-")
      .optional(),
    sts_uri: httpUri.optional(),
    web_identity: webIdentity.optional(),
  })
  .superRefine((fields, context) => {
    if (!fields.web_identity) {
      for (const key of ["accesskey", "secretkey"] as const) if (fields[key] === undefined) demand(context, key);
      return;
    }
    if (fields.role_arn === undefined) demand(context, "role_arn");
    for (const field of ["accesskey", "secretkey", "session_token", "external_id"] as const) {
      if (fields[field] !== undefined) refuse(context, [field], "cannot be used with web_identity");
    }
  });

const invoke = z.object({
  function_name: z.string().regex(/^[\w$][\w.:$-]{0,255}$/, "expected a function's name or ARN"),
  qualifier: z
    .string()
    .regex(/^[\w.$-]{1,128}$/)
    .optional(),
  type: z.enum(["RequestResponse", "Event"]).default("RequestResponse"),
  payload: z.enum(["2.0", "1.0", "alb"], { error: 'expected the string "2.0", "1.0" or "alb"' }).default("2.0"),
  stream: z.boolean().default(false),
});

export const lambdaSchema = z
  .object({
    function_uri: httpUri.optional(),
    authorization: z.object({ apikey: credential.optional(), iam: iam.optional() }).optional(),
    invoke: invoke.optional(),
    ...callFields,
  })
  .superRefine((config, context) => {
    if (!config.invoke && config.function_uri === undefined) demand(context, "function_uri");
    if (config.invoke && !config.authorization?.iam)
      refuse(context, ["invoke"], "needs authorization.iam, as the Invoke API takes only signed calls");
    if (config.invoke?.stream && config.invoke.type === "Event")
      refuse(context, ["invoke", "stream"], "cannot be used with type Event, which has no reply to stream");
  });

const entra = z
  .object({
    tenant_id: z.string().regex(/^[\w.-]{1,256}$/),
    client_id: z.string().min(1),
    client_secret: z.string().min(1).optional(),
    web_identity: webIdentity.optional(),
    scope: z.string().min(1),
    token_uri: httpUri.optional(),
  })
  .superRefine(({ client_secret: secret, web_identity: identity }, context) => {
    if (!identity && secret === undefined) demand(context, "client_secret");
    if (identity && secret !== undefined) refuse(context, ["client_secret"], "cannot be used with web_identity");
  });

export const azureSchema = z.object({
  function_uri: httpUri,
  authorization: z
    .object({ apikey: headerValue.optional(), clientid: headerValue.optional(), entra: entra.optional() })
    .optional(),
  ...callFields,
});

export const azureMetadataSchema = z.object({
  master_apikey: headerValue.default(""),
  master_clientid: headerValue.default(""),
  /** When set, the master key goes to these hosts alone. */
  master_hosts: z.array(z.string().min(1)).min(1).optional(),
});

export const openFunctionSchema = z.object({
  function_uri: httpUri,
  authorization: z.object({ service_token: z.string().min(1).optional() }).optional(),
  ...callFields,
});

export const LONGEST_OPENWHISK_WAIT = 60_000;

const whiskName = z
  .string()
  .regex(/^\w(?:[\w@ .-]{0,254}[\w@.-])?$/, "expected up to 256 letters, digits, inner spaces or _@.-");

export const openWhiskSchema = z.object({
  api_host: httpUri.refine((uri) => !uri.includes("?"), "cannot have a query"),
  service_token: z.string().min(1),
  namespace: whiskName,
  package: whiskName.optional(),
  action: whiskName,
  result: z.boolean().default(true),
  ...callFields,
  timeout: timeoutUpTo(LONGEST_OPENWHISK_WAIT, 1),
});

/** Each kind of function, under the name that it has as a plugin and in a node. */
export const FUNCTION_SCHEMAS = {
  "aws-lambda": lambdaSchema,
  "azure-functions": azureSchema,
  openwhisk: openWhiskSchema,
  openfunction: openFunctionSchema,
};

export type FunctionKind = keyof typeof FUNCTION_SCHEMAS;
export const FUNCTION_KINDS = Object.keys(FUNCTION_SCHEMAS) as FunctionKind[];

export const LAMBDA_SECRETS = [
  "authorization.apikey",
  "authorization.iam.accesskey",
  "authorization.iam.secretkey",
  "authorization.iam.session_token",
  "authorization.iam.external_id",
  "authorization.iam.web_identity.token",
];
export const AZURE_SECRETS = [
  "authorization.apikey",
  "authorization.entra.client_secret",
  "authorization.entra.web_identity.token",
  "master_apikey",
];

export type LambdaConfig = z.output<typeof lambdaSchema>;
export type AzureConfig = z.output<typeof azureSchema>;
export type AzureMetadata = z.output<typeof azureMetadataSchema>;
export type OpenFunctionConfig = z.output<typeof openFunctionSchema>;
export type OpenWhiskConfig = z.output<typeof openWhiskSchema>;
export type IamConfig = z.output<typeof iam>;
export type InvokeConfig = z.output<typeof invoke>;
export type EntraConfig = z.output<typeof entra>;
export type WebIdentity = z.output<typeof webIdentity>;
