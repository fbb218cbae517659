import type { EntraStandIn } from "./entra.ts";
import { type EchoOptions, echoAs, json, type StandIn, startStandIn } from "./stand-in.ts";

export interface AzureFunctionOptions extends EchoOptions {
  /** With `apikey` set, a caller must present that function key. */
  authorization?: { apikey?: string };
  /** When set, a caller must present a live token from this endpoint. */
  entra?: Pick<EntraStandIn, "accepts">;
}

export interface AzureFunctionStandIn extends StandIn {
  /** Read for each request: change `apikey` to rotate it. */
  authorization: { apikey?: string };
}

export async function startAzureFunction(options: AzureFunctionOptions = {}): Promise<AzureFunctionStandIn> {
  const { name = "azure", respond = echoAs(name), entra } = options;
  const authorization = { ...options.authorization };

  const standIn = await startStandIn({ ...options, name }, (invocation) => {
    const { headers, query } = invocation;
    if (headers["transfer-encoding"]) return json(411, { message: "A body needs a Content-Length" });

    const token = /^Bearer (.+)$/.exec(headers.authorization ?? "")?.[1] ?? "";
    if (entra && !entra.accepts(token)) {
      return json(401, { message: "The token is missing, expired or revoked" }, { "www-authenticate": "Bearer" });
    }
    // As on Azure, a wrong header is not saved by a right `code`.
    const key = headers["x-functions-key"] ?? new URLSearchParams(query).get("code");
    if (authorization.apikey !== undefined && key !== authorization.apikey) {
      return json(401, { message: "The function key is missing or wrong" });
    }
    return respond(invocation);
  });
  return { ...standIn, authorization };
}
