import { describeError, discardBody, isNoRoom } from "../../../plugin-api/helpers/index.ts";
import { type Exchange, GatewayError } from "../../../plugin-api/index.ts";

const LARGEST_REPLY = 512 * 1024;
const READ_BY_CLIENT = ["content-type", "www-authenticate", "dpop-nonce"];

/** The provider could not judge, which says nothing about the caller's token. */
export const providerDown = (cause: string): GatewayError =>
  new GatewayError(503, "the identity provider is unavailable", cause, { "retry-after": "2" });

/** The provider answered, but refused the gateway or broke the protocol. */
export function providerFault(step: string, error: unknown): GatewayError {
  if (error instanceof GatewayError) return error;
  const code = oauthCodeOf(error);
  const cause = `${step}: ${describeError(error)}${code ? ` (${code.slice(0, 64)})` : ""}`;
  return new GatewayError(502, "the identity provider's answer cannot be used", cause);
}

/** The `error` of an OAuth error response, such as `invalid_grant`. */
export const oauthCodeOf = (error: unknown): string | undefined =>
  error instanceof Error && "error" in error && typeof error.error === "string" ? error.error : undefined;

export interface ProviderRequest {
  method: string;
  headers: Record<string, string>;
  body?: URLSearchParams | undefined;
}

/** A `fetch` for the provider. It goes on when the client leaves, since other requests may depend on its result. */
export async function callProvider(
  exchange: Exchange,
  timeout: number,
  url: string,
  request: ProviderRequest,
): Promise<Response> {
  const { method, headers, body } = request;
  const { origin, pathname } = new URL(url);
  const down = (cause: string) => providerDown(`${origin}${pathname}: ${cause}`);
  const { response, failure } = await exchange.callService(url, {
    method,
    headers,
    body: body?.toString() ?? null,
    timeout,
    outlivesClient: true,
  });
  if (!response) throw down(failure.message);
  const { status } = response;
  if (status >= 500 || status === 429 || status === 408) {
    discardBody(response);
    throw down(`status ${status}`);
  }
  const kept = response.headers.entries().filter(([name]) => READ_BY_CLIENT.includes(name));
  const bytes = await exchange.readResponseBody(response, LARGEST_REPLY).catch((error: unknown) => {
    throw isNoRoom(error) ? error : down(describeError(error));
  });
  if (!bytes) throw down(`the reply is longer than ${LARGEST_REPLY} bytes`);
  return new Response(bytes.length > 0 ? bytes : null, { status, headers: kept });
}
