import { toBytes } from "../http/bytes.ts";
import { HeaderMap } from "../http/header-map.ts";
import { discardBody } from "../http/reply.ts";
import type { RequestBody } from "../http/request-body.ts";
import type { ServiceRequest, ServiceResult } from "../plugin-api/messages.ts";
import { TransportError, uniformTimeouts } from "../transport/contract.ts";
import { sendToUri } from "../transport/fetch.ts";
import { HOPS_HEADER } from "./forwarding-headers.ts";

const LONGEST_TIMER = 2 ** 31 - 1;

/** Calls a service on behalf of a client's request. It rejects only for a fault of that client or of the plugin. */
export async function callService(
  client: { headers: HeaderMap; body: RequestBody; signal: AbortSignal },
  url: string,
  { method = "GET", headers: given = [], body = null, timeout, statusOnly = false, outlivesClient }: ServiceRequest,
): Promise<ServiceResult> {
  if (!(timeout > 0 && timeout <= LONGEST_TIMER)) throw new RangeError("callService needs a timeout in milliseconds");
  const headers = new HeaderMap();
  for (const [name, value] of Symbol.iterator in given ? given : Object.entries(given)) headers.append(name, value);
  // The service may be a route of this gateway.
  headers.set(HOPS_HEADER, client.headers.get(HOPS_HEADER) ?? "1");
  try {
    const response = await sendToUri(url, {
      method,
      headers,
      body: typeof body === "string" ? toBytes(body) : body,
      statusOnly,
      timeouts: uniformTimeouts(timeout),
      signal: outlivesClient ? new AbortController().signal : client.signal,
      memory: client.body.memory,
    });
    if (statusOnly) discardBody(response);
    return { response };
  } catch (error) {
    if (!(error instanceof TransportError)) throw error;
    return { failure: { timedOut: error.kind === "timeout", message: error.message } };
  }
}
