import { TransportError } from "./contract.ts";

const TIMEOUTS = [522, 524];
/** Refused, no route, a failed handshake and a bad certificate: all come before the request is written. */
const BEFORE_SENDING = [521, 523, 525, 526];

/**
 * Deployed, `fetch` answers 520 to 526 and 530 for an origin that it could not use, with a page that can name it.
 * A node that `isProxy` may be passing on such a status from further away, after acting on the request.
 */
export function cloudflareFailure(status: number, isProxy = false): TransportError | undefined {
  if (status < 520 || (status > 526 && status !== 530)) return undefined;
  const kind = TIMEOUTS.includes(status) ? "timeout" : "connection";
  return new TransportError(kind, `status ${status}`, !isProxy && BEFORE_SENDING.includes(status));
}
