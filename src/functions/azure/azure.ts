import type { AzureConfig, AzureMetadata } from "../../config/schemas/functions.ts";
import type { FunctionCaller } from "../contract.ts";
import { FunctionEndpoint, replaceAuthorization } from "../endpoint.ts";
import { tokenSourceFor } from "./entra.ts";

type Keys = { apikey?: string | undefined; clientid?: string | undefined };

function masterKeys(metadata: AzureMetadata | undefined, host: string): Keys {
  const isAllowed = metadata?.master_hosts?.some((allowed) => allowed.toLowerCase() === host) ?? true;
  return isAllowed ? { apikey: metadata?.master_apikey, clientid: metadata?.master_clientid } : {};
}

/** One source supplies both key headers: the client, else the configuration, else the plugin's metadata. */
export function azureCaller(config: AzureConfig, metadata: () => AzureMetadata | undefined): FunctionCaller {
  const endpoint = new FunctionEndpoint(config.function_uri, config);
  const { apikey, clientid }: Keys = config.authorization ?? masterKeys(metadata(), endpoint.url.hostname);
  const tokens = config.authorization?.entra && tokenSourceFor(config.authorization.entra);

  return async (request, options) => {
    const message = endpoint.messageFor(request, await endpoint.bodyWithLength(request.body));
    const { headers } = message;
    if (!headers.has("x-functions-key") && !headers.has("x-functions-clientid")) {
      if (apikey) headers.set("x-functions-key", apikey);
      if (clientid) headers.set("x-functions-clientid", clientid);
    }
    if (!tokens) return endpoint.send(message, options);

    const token = await tokens.get(endpoint.timeoutsFor(options).read, request);
    replaceAuthorization(headers, `Bearer ${token}`);
    const reply = await endpoint.send(message, options);
    if (reply.status === 401) tokens.drop(token);
    return reply;
  };
}
