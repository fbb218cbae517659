import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { type Listener, listenOnLoopback } from "./listener.ts";

/** `killed` refuses connections, `hung` reads a request and never answers, and a number is the status of every reply. */
export const MODES = ["ok", "killed", "hung", 429, 500] as const;
export type Mode = (typeof MODES)[number];

export interface Invocation {
  method: string;
  /** The request target, as sent. */
  url: string;
  path: string;
  /** Without its `?`. */
  query: string;
  headers: IncomingHttpHeaders;
  headersDistinct: NodeJS.Dict<string[]>;
  body: Buffer;
  time: number;
  /** Absent until the stand-in has answered. */
  status?: number;
}

export interface Reply {
  status: number;
  headers?: Record<string, string | string[]>;
  body?: string | Uint8Array | AsyncIterable<Uint8Array>;
}

export type Responder = (invocation: Invocation) => Reply | Promise<Reply>;

export interface StandInOptions {
  port?: number;
  name?: string;
  /** How many of the latest invocations to keep. All, by default. */
  maxRecorded?: number;
}

export interface EchoOptions extends StandInOptions {
  /** Answers the requests that pass the stand-in's checks, in place of the echo. */
  respond?: Responder;
}

export interface StandIn extends Omit<Listener, "start"> {
  name: string;
  /** Every request that arrived whole, refused and unanswered ones included. */
  invocations: Invocation[];
  mode(): Mode;
  setMode(mode: Mode): Promise<void>;
}

/** What all stand-ins share: a loopback port, a record of invocations, and ways to fail. */
export async function startStandIn(options: StandInOptions & { name: string }, respond: Responder): Promise<StandIn> {
  const { name, maxRecorded = Number.POSITIVE_INFINITY } = options;
  const invocations: Invocation[] = [];
  let mode: Mode = "ok";

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const invocation = await readInvocation(request);
    if (invocations.push(invocation) > maxRecorded) invocations.shift();
    if (mode === "hung") return;
    const reply =
      typeof mode === "number" ? json(mode, { name, message: "Failing on purpose" }) : await respond(invocation);
    invocation.status = reply.status;
    response.statusCode = reply.status;
    response.setHeaders(new Map(Object.entries(reply.headers ?? {})));
    const { body } = reply;
    if (typeof body === "object" && Symbol.asyncIterator in body) await pipeline(body, response);
    else response.end(body);
  }

  // Idle connections stay open: closing one as the gateway reuses it would be a failure nobody asked for.
  const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    serve(request, response).catch(() => response.destroy());
  });
  const { start, ...listener } = await listenOnLoopback(server, options.port);

  return {
    ...listener,
    name,
    invocations,
    mode: () => mode,
    setMode(next) {
      mode = next;
      return next === "killed" ? listener.stop() : start();
    },
  };
}

export function json(status: number, value: unknown, headers: Reply["headers"] = {}): Reply {
  return { status, headers: { "content-type": "application/json", ...headers }, body: `${JSON.stringify(value)}\n` };
}

export function echoAs(name: string): Responder {
  return ({ method, url, path, query, headers, body }) =>
    json(200, { name, method, url, path, query, headers, body: body.toString(), bodyBase64: body.toString("base64") });
}

async function readInvocation(request: IncomingMessage): Promise<Invocation> {
  const { method = "", url = "", headers, headersDistinct } = request;
  const [path = "", ...queryParts] = url.split("?");
  const body = await buffer(request);
  return { method, url, path, query: queryParts.join("?"), headers, headersDistinct, body, time: Date.now() };
}
