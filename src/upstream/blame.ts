import type { NodeReply } from "../http/reply.ts";
import { ClientsNameError, ClientsPauseError, TransportError } from "../transport/contract.ts";
import type { ProxiedRequest } from "./node-sender.ts";
import { LOOP_DETECTED } from "./retry.ts";

/** No server gives up on a slow upload sooner, and a dead one fails well within it. */
const SHORTEST_PATIENCE = 1000;

/** Endings that a client can bring about at a healthy node, and so must not be able to take it out with. */
export function mayBeClientsDoing(
  result: NodeReply | TransportError,
  { body }: ProxiedRequest,
  duration: number,
): boolean {
  if (!(result instanceof TransportError)) return result.status === LOOP_DETECTED;
  if (result instanceof ClientsNameError || result instanceof ClientsPauseError) return true;
  if (result.kind === "timeout") return body.isHandedOver;
  return result.kind === "connection" && body.isSpent && body.isArriving && duration >= SHORTEST_PATIENCE;
}
