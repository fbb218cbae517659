import type { HeaderList, OutgoingResponse, ServiceRequest, ServiceResult } from "./messages.ts";

/** The request line as the client sent it, less any credential that has been hidden. A rewrite does not change it. */
export interface OriginalRequest {
  readonly method: string;
  readonly scheme: string;
  /** In lower case, without the port. */
  readonly host: string;
  /** The host as the client wrote it, with its port. */
  readonly authority: string;
  /** Escaped. */
  readonly path: string;
  /** As routes match it. */
  readonly decodedPath: string;
  /** Escaped, without the question mark. */
  readonly query: string;
}

/** What templates and conditions read: an exchange, or a copy that one has made of itself. */
export interface RequestView {
  readonly original: OriginalRequest;
  readonly query: string;
  readonly clientAddress: string | undefined;
  /** A variable as `vars` would read it, such as `arg_page` or `uri_param_id`. */
  variable(name: string): string | undefined;
}

/** A copy of a request with `******` for every credential, in its variables too. */
export interface MaskedRequest extends RequestView {
  readonly headers: HeaderList;
  /** Empty until there is a response. */
  readonly responseHeaders: HeaderList;
  /** Masks credentials in other text, such as a body. */
  mask(text: string): string;
}

/** One call of a node or function. Times are in Unix milliseconds. */
export interface EndedAttempt {
  readonly node: string;
  /** The node's, or the one that the gateway would give for its failure. */
  readonly status: number;
  readonly startedAt: number;
  /** When the reply's headers came, or the attempt failed. */
  readonly endedAt: number;
}

/** The status of a node's reply, or why none came. `cancelled` is no fault of the node's, as when a rival hedge won. */
export type AttemptOutcome =
  | { status: number; failure?: undefined }
  | { status?: undefined; failure: "connection" | "timeout" | "malformed" | "credentials" | "cancelled" };

/** A call of a node or function that is about to be made. */
export interface StartingAttempt {
  /** Such as `upstreams/1`, or `routes/1` for an inline one. A function that a route's plugin calls has none. */
  readonly upstream: string | undefined;
  readonly node: string;
  readonly isHedge: boolean;
  /** For this attempt alone. */
  readonly headers: HeaderList;
}

/** A function that it returns is called when the reply's headers come, or none will. */
export type AttemptListener = (attempt: StartingAttempt) => ((outcome: AttemptOutcome) => void) | undefined;

/** Where in a request a credential can be. */
export interface CredentialPlace {
  readonly in: "header" | "query" | "cookie";
  readonly name: string;
}

export interface Caller {
  readonly username: string;
  /** Set when it was one of the consumer's `credentials` that matched. */
  readonly credentialId?: string | undefined;
}

/** An upstream inside a plugin's configuration, from `setting.upstreamAt`. */
export interface InlineUpstream {
  readonly path: readonly (string | number)[];
}

/** A resource as it is stored, without `plugins`, `upstream` and `vars`, which can hold credentials. */
export interface ResourceView {
  readonly id: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly [field: string]: unknown;
}

/** One request's draw on the isolate's memory budget. All of it comes back when the request ends. */
export interface MemoryDraw {
  /** Counts `owner` as `size` bytes, in place of any earlier size. With no room it throws, and the request gets 503. */
  hold(owner: object, size: number): void;
  release(owner: object): void;
}

export interface MetricOptions {
  /** Labels a route or service that has a name with that, in place of its id. */
  readonly preferName?: boolean | undefined;
  /** Labels to leave empty, so that there are fewer series. */
  readonly disabledLabels?:
    | { readonly [Metric in "http_status" | "http_latency" | "bandwidth"]?: readonly string[] | undefined }
    | undefined;
}

/** The start of a body, noted as the body passes. It stops short when memory does. */
export interface BodySample {
  /** Of the whole body as sent, once its end has passed. */
  readonly size: number | undefined;
  /** What has passed so far, with its Content-Encoding undone. Nothing more is noted after this. */
  take(): Promise<Uint8Array>;
}

/** `isWhole` is false when the client left early or the body broke off. */
export type EndListener = (end: { isWhole: boolean }) => void | Promise<void>;

/** One request on its way through the gateway. What a plugin changes here is what the upstream receives. */
export interface Exchange extends RequestView {
  method: string;
  /** Escaped. On a function route, a path that has been set is appended to `function_uri`. */
  path: string;
  /** Escaped, without the question mark. */
  query: string;
  readonly headers: HeaderList;
  /** The runtime's own request, with `cf`. Its body is the gateway's to read. A batch item has none. */
  readonly request: Request | undefined;
  /** Other decoded paths that a node may take this one for, as `/admin/y` for `/admin;x/y`. A guard judges them all. */
  readonly otherPaths: readonly string[];
  /** Methods that the request names in an override header or in `_method`, which many frameworks would run. */
  readonly otherMethods: readonly string[];
  /** Makes this the client's address for later plugins, variables, logs and the headers that name the client. */
  setClientAddress(address: string): void;
  readonly routeId: string | undefined;
  /** The one of the route's `uris` that matched, such as `/orders/:id`. */
  readonly routePattern: string | undefined;
  /** The request's route, that route's service, or the caller. */
  resource(kind: "route" | "service" | "consumer"): ResourceView | undefined;
  /** When the request arrived, in Unix milliseconds. */
  readonly startedAt: number;
  /** In the order in which they ended. */
  readonly attempts: readonly EndedAttempt[];
  /** Aborts when the client leaves. */
  readonly signal: AbortSignal;
  /** For a plugin to keep something from one phase to the next, under a key of its own. */
  readonly state: Map<unknown, unknown>;
  waitUntil(work: Promise<unknown>): void;
  /**
   * Calls `listener` once, when the response's last byte has gone, its WebSocket has closed or the client has left.
   * Ask before the handler returns. It makes a large body about twice as dear to pass on.
   */
  onEnd(listener: EndListener): void;
  /** Calls `listener` just before each call of a node or function, retries and hedges too. */
  onAttempt(listener: AttemptListener): void;
  /** Adds to the fleet's counter `pulsegate_<name>_total`. No label should hold what a client can choose. */
  count(name: string, labels?: Readonly<Record<string, string>>, amount?: number): void;
  /** Has the request counted in the status, latency and bandwidth metrics: once, with the options last given. */
  measure(options?: MetricOptions): void;

  /** The whole body, or undefined when it is longer than `limit` bytes. The upstream still receives it. */
  readBody(limit: number): Promise<Uint8Array | undefined>;
  /** The body as it arrives, or null without one. What is read is held for the upstream: past 16 MiB, that is a 413. */
  streamBody(): ReadableStream<Uint8Array> | null;
  /**
   * A copy of the body, made as the upstream takes it, so that nothing waits. Undefined when it is longer than `limit`
   * bytes, or memory is short. It never settles if the rest of the body is never sent.
   */
  copyBody(limit: number): Promise<Uint8Array | undefined>;
  /** Notes up to `limit` bytes of the body as the upstream or a plugin reads it, so that nothing waits. */
  sampleBody(limit: number): BodySample;
  /** The same for a response, which still streams, but through JavaScript. */
  sampleResponseBody(response: OutgoingResponse, limit: number): BodySample;
  /** Replaces the body, and sets Content-Length. Like the body that was read, it is in its Content-Encoding. */
  setBody(bytes: Uint8Array): void;
  /** Ends the request with 413 as soon as its body is known to be longer than `limit` bytes. */
  limitBody(limit: number): void;
  /**
   * Uses up a response's body, and gives it decoded and counted in `memory`, or undefined when it is longer than `limit`
   * bytes. Rejects when the body is cut short or cannot be decoded.
   */
  readResponseBody(response: OutgoingResponse, limit: number): Promise<Uint8Array | undefined>;
  readonly memory: MemoryDraw;

  /** Set when X-API-KEY held one of the gateway's own keys. Neither plugins nor the upstream see the key. */
  readonly gatewayRole: "admin" | "viewer" | undefined;
  readonly consumerName: string | undefined;
  /** Makes a consumer the caller: its plugins apply, and the upstream is told. False when there is no such consumer. */
  identify(caller: string | Caller): boolean;
  /** The response may be for this caller alone, so no shared cache may have it. `identify` sets it, and so may a guard. */
  isPersonal: boolean;
  /** What the client presented there. The node is left no other spelling of a header, which was not checked. */
  readCredential(place: CredentialPlace): string | undefined;
  /** Removes a credential from each of the places that has it. With none given, it empties them all. */
  hideCredential(places: readonly CredentialPlace[], credential?: string): void;
  /**
   * For a template whose text leaves the gateway: the request without the credentials that a later plugin `hides`.
   * A template that fills `forHeader` sees them, if credentials are read from that header.
   */
  withoutHiddenCredentials(forHeader?: string): RequestView;
  /** For the guard that `vouchesFor` some headers: the request with the client's own values for them. */
  asClaimed(): RequestView;
  /** For logs and traces: the request as it is now, with its credentials masked. */
  masked(): MaskedRequest;

  /** Sends the request to another upstream than the route's. An unknown id ends the request with 502. */
  useUpstream(upstream: string | number | InlineUpstream): void;
  /** Stands for the upstream that `useUpstream` was last given, to tell it from others. */
  readonly chosenUpstream: string | undefined;
  /** Calls a service beside the upstream, uncached. It follows no redirect, and ends when the client leaves. */
  callService(url: string, request: ServiceRequest): Promise<ServiceResult>;
}
