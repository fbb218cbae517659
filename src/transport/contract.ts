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
}

/** A body too large or too slow to hold. It can be sent once. */
export interface StreamedBody {
  stream: ReadableStream<Uint8Array>;
  length: number | undefined;
}

export interface OutboundRequest {
  method: string;
  /** Path and query, escaped as they go on the wire. */
  target: string;
  /** End-to-end headers. The transport writes Host and the framing headers itself. */
  headers: Headers;
  body: Uint8Array | StreamedBody | null;
  timeouts: Timeouts;
  /** Keeps a credentialed call or a probe out of Cloudflare's cache. */
  bypassCache?: boolean;
}

export type FailureKind = "connection" | "timeout" | "malformed" | "cancelled";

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
