import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import { listenOnLoopback } from "../../examples/stand-ins/listener.ts";

export { startTcpOrigin } from "./tcp-origin.ts";

export interface RecordedRequest {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  rawHeaders: string[];
  /** The bytes that have arrived so far. */
  readonly body: Buffer;
  time: number;
  /** The caller left before the reply was finished. */
  aborted: boolean;
}

export type OriginHandler = (request: IncomingMessage, response: ServerResponse, seen: RecordedRequest) => unknown;

/** Echo as JSON, echo with this status, never answer, reset the connection, or run a handler. */
export type Behaviour = "echo" | number | "hang" | "reset" | OriginHandler;

export interface OriginOptions {
  name?: string;
  /** Act when the request's head arrives, not its last byte: for tests of streamed uploads and early replies. */
  early?: boolean;
}

export type Origin = Awaited<ReturnType<typeof startOrigin>>;

/** A loopback HTTP server that records every request. */
export async function startOrigin(initial: Behaviour = "echo", options: OriginOptions = {}) {
  const requests: RecordedRequest[] = [];
  let behaviour = initial;

  const server = createServer({ keepAliveTimeout: 0, maxHeaderSize: 256 * 1024 }, (request, response) => {
    const seen = record(request, response);
    requests.push(seen);
    if (options.early) act(request, response, seen);
    else request.on("end", () => act(request, response, seen));
  });
  const listener = await listenOnLoopback(server);
  const name = options.name ?? `origin-${listener.port}`;

  function act(request: IncomingMessage, response: ServerResponse, seen: RecordedRequest) {
    if (typeof behaviour === "function") return behaviour(request, response, seen);
    if (behaviour === "hang") return;
    if (behaviour === "reset") return request.socket.resetAndDestroy();
    const { method, url, headers, body } = seen;
    response.statusCode = behaviour === "echo" ? 200 : behaviour;
    response.setHeader("content-type", "application/json");
    return response.end(JSON.stringify({ name, port: listener.port, method, url, headers, body: body.toString() }));
  }

  return {
    ...listener,
    name,
    /** For `upgrade` listeners and the like. */
    server,
    requests,
    /** With no argument, returns to the behaviour it started with. */
    behave(next: Behaviour = initial) {
      behaviour = next;
    },
    /** Listening, behaving as at first, with nothing recorded. */
    async restore() {
      behaviour = initial;
      requests.length = 0;
      await listener.start();
    },
  };
}

/** A loopback port that refuses connections. */
export async function closedPort(): Promise<number> {
  const { port, stop } = await listenOnLoopback(createServer());
  await stop();
  return port;
}

function record(request: IncomingMessage, response: ServerResponse): RecordedRequest {
  const { method = "", url = "", headers, rawHeaders, socket } = request;
  const chunks: Buffer[] = [];
  const seen = {
    method,
    url,
    headers,
    rawHeaders,
    get body() {
      return Buffer.concat(chunks);
    },
    time: Date.now(),
    aborted: false,
  };
  request.on("data", (chunk) => chunks.push(chunk));
  response.on("close", () => {
    const endedByCaller = socket.readableEnded || socket.errored !== null;
    seen.aborted = endedByCaller && !response.writableFinished;
  });
  return seen;
}
