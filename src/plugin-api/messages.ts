/** Names are case-insensitive. Hop-by-hop headers cannot be set, and a line break in a value ends the request with 400. */
export interface HeaderList {
  get(name: string): string | null;
  has(name: string): boolean;
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
  /** Names are in lower case. Each Set-Cookie line is an entry of its own. */
  entries(): [name: string, value: string][];
}

/** A response on its way to the client. The body is bytes as sent, still in its Content-Encoding. */
export interface OutgoingResponse {
  status: number;
  readonly headers: HeaderList;
  body: Uint8Array | ReadableStream<Uint8Array> | null;
  /** A node or function gave it. Not set on the gateway's own responses, such as for a node that cannot be reached. */
  readonly isFromUpstream?: boolean | undefined;
  /** With status 101, the socket that the client will get. */
  readonly webSocket?: WebSocket | undefined;
}

export interface ServiceRequest {
  /** GET by default. */
  method?: string;
  headers?: Iterable<readonly [string, string]> | Record<string, string>;
  body?: Uint8Array | string | null;
  /** Milliseconds to wait for the response, and then for each piece of its body. */
  timeout: number;
  /** The body is dropped, and never waited for. */
  statusOnly?: boolean;
  /** The call goes on when the client leaves. Give the work that awaits it to `waitUntil`. */
  outlivesClient?: boolean;
}

/** A response of any status, whose body the caller reads, returns or cancels. Or else why none came. */
export type ServiceResult =
  | { response: OutgoingResponse; failure?: undefined }
  | { response?: undefined; failure: { timedOut: boolean; message: string } };
