import { contentLengthOf } from "../http/header-map.ts";
import { keepCountedWhileSent } from "../http/held-reply.ts";
import { hasNoBody, type NodeReply } from "../http/reply.ts";
import type { EndListener } from "../plugin-api/exchange.ts";
import { describeError, logProblem } from "../support/log.ts";
import { Call } from "../transport/call.ts";
import { RuntimePeer } from "../transport/websocket/peer.ts";
import { relayWebSocket } from "../transport/websocket/relay.ts";
import type { RequestContext } from "./context.ts";

/** In JavaScript, since a plugin may have made the stream with a transform, which the runtime cannot pipe into another. */
function followedStream(
  source: ReadableStream<Uint8Array>,
  length: number | undefined,
  end: (isWhole: boolean) => void,
) {
  const reader = source.getReader();
  let sent = 0;
  return new ReadableStream<Uint8Array>(
    {
      ...(length !== undefined && { expectedLength: length }),
      async pull(controller) {
        const { value, done } = await reader.read().catch((error: unknown) => {
          end(false);
          throw error;
        });
        sent += value?.length ?? 0;
        if (done || sent === length) end(sent === (length ?? sent));
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel(reason) {
        end(false);
        return reader.cancel(reason);
      },
    },
    { highWaterMark: 0 },
  );
}

/** Tells plugins when a response has really ended. It exists only for a request whose plugins have asked. */
export class ResponseEnd {
  readonly #request: RequestContext;
  readonly #listeners: EndListener[] = [];
  /** The runtime drops a request whose client has left, unless it has been asked to wait. */
  readonly #ended = Promise.withResolvers<void>();
  #isWhole: boolean | undefined;
  readonly #onAbort = () => this.#end(false);

  constructor(request: RequestContext) {
    this.#request = request;
    request.background.waitUntil(this.#ended.promise);
    const { signal } = request.arrival;
    if (signal.aborted) this.#end(false);
    else signal.addEventListener("abort", this.#onAbort);
  }

  listen(listener: EndListener): void {
    if (this.#isWhole === undefined) this.#listeners.push(listener);
    else this.#tell(listener, this.#isWhole);
  }

  /** The reply to send in place of `reply`. */
  follow(reply: NodeReply): NodeReply {
    if (this.#isWhole !== undefined) return reply;
    if (reply.webSocket) return this.#relay(reply, reply.webSocket);
    const { status, headers } = reply;
    const isSent = this.#request.arrival.method !== "HEAD" && !hasNoBody(status);
    if (isSent && reply.follow?.((failure) => this.#end(!failure))) return reply;

    const given = isSent ? reply.body : null;
    // This makes a stream of bytes that are too many to leave at once.
    if (given instanceof Uint8Array) keepCountedWhileSent(reply, this.#request.body.memory);
    const body = given && (reply.handOver ? reply.handOver() : reply.body);
    if (!(body instanceof ReadableStream)) {
      this.#end(true);
      return reply;
    }
    const length = given instanceof Uint8Array ? given.length : contentLengthOf(headers);
    return { status, headers, body: followedStream(body, length, (isWhole) => this.#end(isWhole)) };
  }

  #relay(reply: NodeReply, socket: WebSocket): NodeReply {
    const { background, body } = this.#request;
    const control = {
      memory: body.memory,
      watchesWebSocket: true,
      onEnd: () => this.#end(true),
      waitUntil: (work: Promise<unknown>) => background.waitUntil(work),
    };
    return relayWebSocket(new Call(control, () => {}), control, reply, (memory) => new RuntimePeer(socket, memory));
  }

  #end(isWhole: boolean): void {
    if (this.#isWhole !== undefined) return;
    this.#isWhole = isWhole;
    this.#request.arrival.signal.removeEventListener("abort", this.#onAbort);
    for (const listener of this.#listeners.splice(0)) this.#tell(listener, isWhole);
    this.#ended.resolve();
  }

  #tell(listener: EndListener, isWhole: boolean): void {
    const { background, routeId: route } = this.#request;
    const tell = async () => listener({ isWhole });
    background.waitUntil(
      tell().catch((error: unknown) => logProblem("end_listener_failed", { route, cause: describeError(error) })),
    );
  }
}
