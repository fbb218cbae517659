import type { LambdaConfig } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import { errorReply, type NodeReply, replaceBody } from "../../http/reply.ts";
import type { FunctionCaller } from "../contract.ts";
import { FunctionEndpoint } from "../endpoint.ts";
import { errorCodeOf } from "./failures.ts";
import { invokeCaller } from "./invoke.ts";
import { SignedEndpoint } from "./signed-endpoint.ts";

/** API Gateway explains these by quoting the signed headers, the session token among them. */
const SIGNATURE_ERROR = /^(?:Invalid|Incomplete)Signature/;

/** AWS names its own refusals in a header. Any other reply below 500 is the function's business. */
function logged(reply: NodeReply, endpoint: FunctionEndpoint): NodeReply {
  if (reply.status < 400) return reply;
  const { status, headers } = reply;
  const code = errorCodeOf(headers);
  if (code !== undefined || status >= 500)
    endpoint.logFailure(status, { code, requestId: headers.get("x-amzn-requestid") ?? headers.get("apigw-requestid") });
  if (SIGNATURE_ERROR.test(code ?? ""))
    replaceBody(reply, errorReply(status, "the function failed").body as Uint8Array);
  return reply;
}

/** Calls a Lambda through a function URL or API Gateway, or, with `invoke`, through the Invoke API. */
export function lambdaCaller(config: LambdaConfig, env: Bindings): FunctionCaller {
  const { apikey, iam } = config.authorization ?? {};
  if (config.invoke && iam) return invokeCaller(config, config.invoke, iam, env);

  const uri = config.function_uri as string;
  const signer = iam && new SignedEndpoint(uri, config, iam, env);
  const endpoint = signer ?? new FunctionEndpoint(uri, config, env);
  return async (request, options) => {
    const body = signer ? await endpoint.wholeBody(request.body) : null;
    const message = endpoint.messageFor(request, signer ? body : await endpoint.bodyWithLength(request.body));
    if (apikey) message.headers.set("x-api-key", apikey);
    const reply = signer ? signer.sendSigned(message, options, { request, body }) : endpoint.send(message, options);
    return logged(await reply, endpoint);
  };
}
