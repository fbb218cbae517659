import type { AzureConfig, AzureMetadata } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import type { FunctionCaller } from "../contract.ts";
import { FunctionEndpoint, replaceAuthorization } from "../endpoint.ts";
import { entraToken } from "./entra.ts";

type Keys = { apikey?: string | undefined; clientid?: string | undefined };

function masterKeys(metadata: AzureMetadata | undefined, host: string): Keys {
  const isAllowed = metadata?.master_hosts?.some((allowed) => allowed.toLowerCase() === host) ?? true;
  return isAllowed ? { apikey: metadata?.master_apikey, clientid: metadata?.master_clientid } : {};
}

/** One source supplies both key headers: the client, else the configuration, else the plugin's metadata. */
export function azureCaller(config: AzureConfig, metadata: AzureMetadata | undefined, env: Bindings): FunctionCaller {
  const endpoint = new FunctionEndpoint(config.function_uri, config, env);
  const { apikey, clientid }: Keys = config.authorization ?? masterKeys(metadata, endpoint.url.hostname);
  const tokens = config.authorization?.entra && entraToken(config.authorization.entra, env);

  return async (request, options) => {
    const message = endpoint.messageFor(request, await endpoint.bodyWithLength(request.body));
    const { headers } = message;
    if (!headers.has("x-functions-key") && !headers.has("x-functions-clientid")) {
      if (apikey) headers.set("x-functions-key", apikey);
      if (clientid) headers.set("x-functions-clientid", clientid);
    }
    const token = tokens && (await tokens.get(endpoint.timeoutsFor(options).read, request));
    if (token) replaceAuthorization(headers, `Bearer ${token}`);

    const reply = await endpoint.send(message, options);
    const isRefused = token !== undefined && reply.status === 401;
    if (isRefused) tokens?.doubt(token);
    if (isRefused || reply.status >= 500) {
      const requestId = reply.headers.get("x-ms-request-id") ?? reply.headers.get("x-azure-ref");
      endpoint.logFailure(reply.status, { code: reply.headers.get("x-ms-error-code"), requestId });
    }
    return reply;
  };
}
