import type { OpenFunctionConfig } from "../config/schemas/functions.ts";
import type { Bindings } from "../env.ts";
import type { FunctionCaller } from "./contract.ts";
import { basicAuthorization, FunctionEndpoint, replaceAuthorization } from "./endpoint.ts";

export function openFunctionCaller(config: OpenFunctionConfig, env: Bindings): FunctionCaller {
  const endpoint = new FunctionEndpoint(config.function_uri, config, env);
  const token = config.authorization?.service_token;
  const authorization = token && basicAuthorization(token);

  return async (request, options) => {
    const message = endpoint.messageFor(request, await endpoint.bodyWithLength(request.body));
    if (authorization) replaceAuthorization(message.headers, authorization);
    const reply = await endpoint.send(message, options);
    if (reply.status >= 500) endpoint.logFailure(reply.status, { requestId: reply.headers.get("x-request-id") });
    return reply;
  };
}
