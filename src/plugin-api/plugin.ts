import type * as z from "zod";

/** The plugin contract that the package exports. Everything here must keep working in every later release. */

/** Names are case-insensitive. Hop-by-hop headers cannot be set, and a line break in a value ends the request with 400. */
export interface HeaderList {
  get(name: string): string | null;
  has(name: string): boolean;
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
  entries(): [name: string, value: string][];
}

/** One request on its way through the gateway. What a plugin changes here is what the upstream receives. */
export interface Exchange {
  method: string;
  /** Escaped. On a function route, a path that has been set is appended to `function_uri`. */
  path: string;
  /** Escaped, without the question mark. */
  query: string;
  readonly headers: HeaderList;
  readonly clientAddress: string | undefined;
  readonly routeId: string | undefined;
  readonly consumerName: string | undefined;
  /** Aborts when the client leaves. */
  readonly signal: AbortSignal;
  /** For a plugin to keep something from one phase to the next, under a key of its own. */
  readonly state: Map<unknown, unknown>;
  /** A variable as `vars` would read it, such as `arg_page` or `uri_param_id`. */
  variable(name: string): string | undefined;
  /** The whole body, or undefined when it is longer than `limit` bytes. The upstream still receives it. */
  readBody(limit: number): Promise<Uint8Array | undefined>;
  waitUntil(work: Promise<unknown>): void;
}

/** The response on its way to the client. The body is bytes as sent, still in its Content-Encoding. */
export interface OutgoingResponse {
  status: number;
  readonly headers: HeaderList;
  body: Uint8Array | ReadableStream<Uint8Array> | null;
}

type Answering<Answer> = Answer | undefined | void | Promise<Answer | undefined> | Promise<void>;

export interface Phases<Request = Exchange, Answer = Response, Outgoing = OutgoingResponse> {
  /** First, for authentication and changes to the request. Returning a response ends the request phases. */
  rewrite?(exchange: Request): Answering<Answer>;
  /** Once the consumer is known. Returning a response ends the request phases. */
  access?(exchange: Request): Answering<Answer>;
  /** On every response, the gateway's and other plugins' too. */
  response?(exchange: Request, response: Outgoing): void | Promise<void>;
  /** Last, as the response's headers go out. What it throws is logged, and the client is not held up. */
  log?(exchange: Request, response: Readonly<Outgoing>): void | Promise<void>;
}

export interface PluginSetting<Metadata> {
  /** The resource that holds this configuration, such as `routes/1`. */
  readonly owner: string;
  /** The Worker's bindings. */
  readonly env: Readonly<Record<string, unknown>>;
  /** The plugin's entry in plugin_metadata, if there is one. */
  metadata(): Metadata | undefined;
}

export interface PluginDescription<Schema extends z.ZodType, MetadataSchema extends z.ZodType> {
  name: string;
  /** Within a phase, the higher runs first. */
  priority: number;
  schema: Schema;
  metadataSchema?: MetadataSchema;
  /** Dotted paths, in the configuration or the metadata, of strings to encrypt and mask. `*` stands for any key. */
  secretFields?: readonly string[];
}

export interface Plugin<Schema extends z.ZodType = z.ZodType, MetadataSchema extends z.ZodType = z.ZodType>
  extends PluginDescription<Schema, MetadataSchema> {
  /** Runs once per configuration and isolate, with defaults applied and credentials revealed. It may do no I/O. */
  create(config: z.output<Schema>, setting: PluginSetting<z.output<MetadataSchema>>): Phases;
}

export function definePlugin<Schema extends z.ZodType, MetadataSchema extends z.ZodType = z.ZodNever>(
  plugin: Plugin<Schema, MetadataSchema>,
): Plugin<Schema, MetadataSchema> {
  return plugin;
}
