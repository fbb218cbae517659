import type { HeaderMap } from "../http/header-map.ts";
import type { NodeReply } from "../http/reply.ts";
import type { StreamedBody } from "../http/request-body.ts";
import type { RequestMemory } from "../http/request-memory.ts";

/** Where a request is delivered, and under which name. */
export interface Destination {
  tls: boolean;
  /** A DNS name or an IP address; IPv6 without brackets. */
  host: string;
  port: number;
  /** The Host header; under TLS also the name that the certificate must carry. */
  authority: string;
}

/** Milliseconds. `send` and `read` bound idle gaps, not totals. */
export interface Timeouts {
  connect: number;
  send: number;
  read: number;
  /** The user has set none. Gaps within a body then go untimed, so that the runtime can carry it. */
  areDefaults?: boolean;
}

export const uniformTimeouts = (limit: number): Timeouts => ({ connect: limit, send: limit, read: limit });

export const defaultTimeouts = (limit: number): Timeouts => ({ ...uniformTimeouts(limit), areDefaults: true });

/** What a caller needs to learn of a reply's body. Each costs about twice as much for a byte as the one before. */
export type Watch = "nothing" | "end" | "progress";

/** How a caller follows and ends a call. */
export interface CallControl {
  signal?: AbortSignal | undefined;
  /** `signal` is the client's own, and nothing is lost if the runtime drops a short call without a word. */
  mayListenLate?: boolean | undefined;
  /** Asked when the reply's head has come, if the timeouts are the defaults. Without it, nothing is watched. */
  watch?: (() => Watch) | undefined;
  /** Keeps the end of a body or a WebSocket in sight after the response has gone. */
  waitUntil?: ((work: Promise<unknown>) => void) | undefined;
  /**
   * Called when the reply's body has ended, with the failure if it ended early, or when it has been left to the runtime
   * unwatched. Only the first call counts.
   */
  onEnd?: ((failure?: Error) => void) | undefined;
  /** The node may pass on Cloudflare's statuses from further away, so none proves that it received nothing. */
  isProxy?: boolean | undefined;
  /** A call keeps its request alive, so what the request holds stays counted until the call ends. */
  memory?: RequestMemory | undefined;
}

export const SET_BY_TRANSPORT: ReadonlySet<string> = new Set(["host", "content-length"]);

export interface OutboundRequest extends CallControl {
  method: string;
  /** Path and query, escaped as they go on the wire. */
  target: string;
  headers: HeaderMap;
  body: Uint8Array | StreamedBody | null;
  timeouts: Timeouts;
  webSocket?: boolean;
  /** `onEnd` waits for the WebSocket to close. Over `fetch` that takes every message through JavaScript. */
  watchesWebSocket?: boolean;
  /** Keeps the call out of Cloudflare's cache. */
  bypassCache?: boolean;
  /** The caller wants the status alone, so the body is never waited for. */
  statusOnly?: boolean;
  /** The client chose the Host, and with it the name that a certificate must carry. */
  hostIsClients?: boolean;
}

/** Rejects with a TransportError when the node is at fault, and with a GatewayError when the client is. */
export type Transport = (request: OutboundRequest) => Promise<NodeReply>;

export type FailureKind = "connection" | "timeout" | "malformed" | "credentials";

/** No usable reply came. The message is for logs: it may name the node, never a credential. */
export class TransportError extends Error {
  readonly kind: FailureKind;
  /** True only when the node certainly received nothing of the request. */
  readonly unsent: boolean;

  constructor(kind: FailureKind, message: string, unsent = false) {
    super(message);
    this.kind = kind;
    this.unsent = unsent;
  }
}

/** The node took the connection and TLS then failed, under a name that the client chose. It may be the name's fault. */
export class ClientsNameError extends TransportError {
  constructor(cause: string) {
    super("connection", `TLS failed under the client's Host: ${cause}`, true);
  }
}

/** The body broke off after the client had kept it waiting. The node may only have given up on that client. */
export class ClientsPauseError extends TransportError {
  constructor(cause: string) {
    super("connection", `${cause}, after the client had paused`);
  }
}
