import type { NodeReply } from "../../http/reply.ts";
import { RequestMemory } from "../../http/request-memory.ts";
import type { Call } from "../call.ts";
import type { OutboundRequest } from "../contract.ts";
import type { ReplyHead } from "../incoming.ts";
import { CLOSE, SocketFault } from "./frames.ts";
import { type Peer, type PeerEvents, RuntimePeer } from "./peer.ts";

interface Closure {
  code: number;
  reason: string;
}

/** How long one side may take to answer the other's close. */
const CLOSING_TIME = 5000;
const CLIENT_BROKE = { code: CLOSE.goingAway, reason: "the client's connection broke" };
const NODE_BROKE = { code: CLOSE.failed, reason: "the upstream's connection broke" };

/** Passes messages between a node and the client, and ends `call` when the WebSocket has closed. */
export function relayWebSocket(
  call: Call,
  request: Pick<OutboundRequest, "memory" | "onEnd" | "waitUntil" | "watchesWebSocket">,
  { headers }: ReplyHead,
  reachNode: (memory: RequestMemory) => Peer,
): NodeReply {
  const memory = request.memory?.another() ?? RequestMemory.unmetered();
  const { 0: webSocket, 1: ours } = new WebSocketPair();
  const client = new RuntimePeer(ours, memory);
  const node = reachNode(memory);
  let closing: { timer: ReturnType<typeof setTimeout>; done(): void } | undefined;
  let hasFinished = false;

  function finish({ code, reason }: Closure): void {
    void client.close(code, reason);
    if (!hasFinished) memory.end();
    hasFinished = true;
    call.finish();
    if (closing) clearTimeout(closing.timer);
    closing?.done();
  }

  /** The runtime drops the request as the client's side closes, unless it is asked to wait. */
  function beginClosing(closure: Closure): void {
    if (closing) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    closing = { timer: setTimeout(() => finish(closure), CLOSING_TIME), done: resolve };
    request.waitUntil?.(promise);
    request.onEnd?.();
  }

  function closeBoth(closure: Closure): void {
    beginClosing(closure);
    void client.close(closure.code, closure.reason);
    void node.close(closure.code, closure.reason).then(() => finish(closure));
  }

  const passingTo = (other: Peer, broken: Closure): PeerEvents => ({
    message: (data) => other.send(data),
    closed(code, reason) {
      if (code === CLOSE.abnormal) return closeBoth(broken);
      if (closing) return closeBoth({ code, reason });
      beginClosing({ code, reason });
      void other.close(code, reason);
    },
    failed: (error) =>
      closeBoth(error instanceof SocketFault ? { code: error.code, reason: error.message } : NODE_BROKE),
  });

  call.expectNothing();
  client.start(passingTo(node, CLIENT_BROKE));
  node.start(passingTo(client, NODE_BROKE));
  if (!request.watchesWebSocket) request.onEnd?.();
  // The runtime makes its own agreement with the client.
  headers.deleteMatching(/^sec-websocket-(?:accept|extensions)$/);
  return { status: 101, headers, body: null, webSocket };
}
