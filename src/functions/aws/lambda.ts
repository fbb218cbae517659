import type { LambdaConfig } from "../../config/schemas/functions.ts";
import type { FunctionCaller } from "../contract.ts";
import { FunctionEndpoint } from "../endpoint.ts";
import { invokeCaller } from "./invoke.ts";
import { signMessage } from "./signing.ts";

/** Calls a Lambda through a function URL or API Gateway, or, with `invoke`, through the Invoke API. */
export function lambdaCaller(config: LambdaConfig): FunctionCaller {
  const { apikey, iam } = config.authorization ?? {};
  if (config.invoke && iam) return invokeCaller(config, config.invoke, iam);

  const endpoint = new FunctionEndpoint(config.function_uri as string, config);
  const { origin } = endpoint.url;
  return async (request, options) => {
    const signed = iam && { origin, iam, body: await endpoint.wholeBody(request.body) };
    const message = endpoint.messageFor(request, signed ? signed.body : await endpoint.bodyWithLength(request.body));
    if (apikey) message.headers.set("x-api-key", apikey);
    if (signed) await signMessage(message, signed);
    return endpoint.send(message, options);
  };
}
