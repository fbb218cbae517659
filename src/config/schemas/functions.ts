import * as z from "zod";
import { connectionFields, headerValue, httpUri, MAX_SECONDS } from "./fields.ts";

const credential = headerValue.min(1);

const callFields = {
  timeout: z
    .int()
    .min(100)
    .max(MAX_SECONDS * 1000)
    .default(3000),
  max_req_body_size: z
    .int()
    .min(1)
    .default(64 * 1024 * 1024),
  ...connectionFields,
};

const iam = z.object({
  accesskey: credential,
  secretkey: credential,
  session_token: credential.optional(),
  aws_region: z
    .string()
    .regex(/^[a-z0-9-]{1,64}$/)
    .default("us-east-1"),
  service: z
    .string()
    .regex(/^[a-z0-9-]{1,64}$/)
    .default("execute-api"),
});

const invoke = z.object({
  function_name: z.string().regex(/^[\w$][\w.:$-]{0,255}$/, "expected a function's name or ARN"),
  qualifier: z
    .string()
    .regex(/^[\w.$-]{1,128}$/)
    .optional(),
  type: z.enum(["RequestResponse", "Event"]).default("RequestResponse"),
});

export const lambdaSchema = z
  .object({
    function_uri: httpUri.optional(),
    authorization: z.object({ apikey: credential.optional(), iam: iam.optional() }).optional(),
    invoke: invoke.optional(),
    ...callFields,
  })
  .superRefine((config, context) => {
    if (!config.invoke && config.function_uri === undefined) {
      context.addIssue({ code: "custom", message: 'property "function_uri" is required' });
    }
    if (config.invoke && !config.authorization?.iam) {
      context.addIssue({
        code: "custom",
        path: ["invoke"],
        message: "needs authorization.iam, as the Invoke API takes only signed calls",
      });
    }
  });

const entra = z.object({
  tenant_id: z.string().regex(/^[\w.-]{1,256}$/),
  client_id: z.string().min(1),
  client_secret: z.string().min(1),
  scope: z.string().min(1),
  token_uri: httpUri.optional(),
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

export const LAMBDA_SECRETS = [
  "authorization.apikey",
  "authorization.iam.accesskey",
  "authorization.iam.secretkey",
  "authorization.iam.session_token",
];
export const AZURE_SECRETS = ["authorization.apikey", "authorization.entra.client_secret", "master_apikey"];

export type LambdaConfig = z.output<typeof lambdaSchema>;
export type AzureConfig = z.output<typeof azureSchema>;
export type AzureMetadata = z.output<typeof azureMetadataSchema>;
export type IamConfig = z.output<typeof iam>;
export type InvokeConfig = z.output<typeof invoke>;
export type EntraConfig = z.output<typeof entra>;
