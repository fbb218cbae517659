import type * as z from "zod";
import type { EntryBuffer, Sink } from "./buffer.ts";
import type { FleetCounter } from "./counter.ts";
import type { Caller, CredentialPlace, Exchange, InlineUpstream } from "./exchange.ts";
import type * as hooks from "./hooks.ts";
import type { OutgoingResponse } from "./messages.ts";

type Path = readonly (string | number)[];
type Answer = Response | OutgoingResponse;
type Answering<Result> = Result | undefined | void | Promise<Result | undefined> | Promise<void>;

export interface Phases {
  /** First, for authentication and changes to the request. Returning a response ends the request phases. */
  rewrite?(exchange: Exchange): Answering<Answer>;
  /** Adjusts the request for the sake of `response`. It runs whatever `_meta.filter` says, as that may read the response. */
  [hooks.prepare]?(exchange: Exchange): void;
  /** Once the consumer is known. Returning a response ends the request phases. */
  access?(exchange: Exchange): Answering<Answer>;
  /**
   * In place of `access`. `next` runs the rest of that phase and the upstream, and gives their response, even for a
   * failure. To return before it has settled cancels them. A body that is not passed on must be read or cancelled.
   */
  [hooks.around]?(exchange: Exchange, next: () => Promise<OutgoingResponse>): Promise<Answer>;
  /**
   * Like `around`, but around the call of the upstream or function alone: every plugin has admitted the request and
   * made its changes, whatever its priority.
   */
  [hooks.send]?(exchange: Exchange, next: () => Promise<OutgoingResponse>): Promise<Answer>;
  /** On every response, the gateway's and other plugins' too. */
  response?(exchange: Exchange, response: OutgoingResponse): void | Promise<void>;
  /** Last, as the response's headers go out. What it throws is logged, and the client is not held up. */
  log?(exchange: Exchange, response: Readonly<OutgoingResponse>): void | Promise<void>;
  /** The places that it will pass to `hideCredential`, so that a plugin which runs earlier does not copy from them. */
  [hooks.hides]?: readonly CredentialPlace[];
  /** The places where it reads a credential, which are masked in logs and traces even if it does not come to run. */
  [hooks.credentials]?: readonly CredentialPlace[];
  /** It may call `identify`, so any consumer's guards may come to apply. A `consumer` schema implies this. */
  [hooks.identifies]?: boolean;
}

export interface FoundConsumer<Credential> extends Caller {
  /** The consumer's side of the plugin's configuration, revealed. The same object while it is unchanged. */
  readonly credential: Credential;
}

export interface PluginSetting<Metadata = unknown, Credential = unknown> {
  /** The resource that holds this configuration, such as `routes/1`. */
  readonly owner: string;
  /** The Worker's bindings. */
  readonly env: Readonly<Record<string, unknown>>;
  /** The configuration as stored: no defaults, with its references, and with credentials still encrypted. */
  readonly stored: Readonly<Record<string, unknown>>;
  /** The handlers of its `innerPlugins`, in the order of the configuration. Only this plugin calls them. */
  readonly inner: readonly Phases[];
  /** The plugin's entry in plugin_metadata, if there is one. */
  metadata(): Metadata | undefined;
  /** The consumer whose credential for this plugin has `identity` in its `identityField`. */
  findConsumer(exchange: Exchange, identity: string): FoundConsumer<Credential> | undefined;
  /** One of the plugin's `upstreamPaths`, for `useUpstream`. */
  upstreamAt(path: Path): InlineUpstream;
  /** Counters with the same scope share their counts, so put the plugin's name in it, and usually `owner`. */
  counter(scope: string): FleetCounter;
  /** A buffer for log lines or spans. What it holds is still sent when the configuration changes or goes. */
  buffer<Item extends string | Uint8Array = string>(sink: Sink<Item>): EntryBuffer<Item>;
}

/** Something to say at the write of a valid configuration. The message names the cure, and quotes no credential. */
export interface Remark {
  path: Path;
  message: string;
  /** Refuses the write, unless the resource already holds this very configuration. Otherwise it is a warning. */
  refuses?: boolean;
}

export interface Plugin<
  Schema extends z.ZodType = z.ZodType,
  MetadataSchema extends z.ZodType = z.ZodType,
  ConsumerSchema extends z.ZodType = z.ZodType,
> {
  name: string;
  /** Within a phase, the higher runs first. */
  priority: number;
  /** It also parses what is stored, so it must never become stricter. A new check belongs in `review`. */
  schema: Schema;
  metadataSchema?: MetadataSchema;
  /** It does nothing without its metadata, so a write that uses it is warned when there is none. */
  needsMetadata?: boolean;
  /** It guards nothing, so requests go on without it when it cannot start or its filter cannot be judged. */
  onlyObserves?: boolean;
  /** Makes it an authentication plugin: on a consumer it takes this schema, and `identityField` must be unique. */
  consumer?: { schema: ConsumerSchema; identityField: string };
  /** Dotted paths, in the configuration or the metadata, of strings to encrypt and mask. `*` stands for any key. */
  secretFields?: readonly string[];
  /** Top-level fields whose strings are templates. A write warns of unknown variables, and a secret stays plain text. */
  templateFields?: readonly string[];
  /** For regular expressions among those fields: where they stand, and the most groups that one captures. */
  patterns?: { isAt(path: Path): boolean; groups(config: z.output<Schema>): number | undefined };
  /** Request headers that it fills in. The client's own are withheld from the moment that the request arrives. */
  vouchesFor?(config: z.output<Schema>): readonly string[];
  /**
   * Where its configuration holds other plugins: `at` is the dotted path of objects like a route's `plugins`, and `*`
   * stands for any key. They are checked, encrypted and started like any other, and arrive as `setting.inner`.
   */
  innerPlugins?: { at: string; authenticationOnly?: boolean };
  /** A path that the plugin serves, reachable only through a route with public-api. */
  endpoint?: {
    method: string;
    path: string;
    handle(exchange: Exchange, metadata: z.output<MetadataSchema> | undefined): Answer | Promise<Answer>;
  };

  // These five are given a valid configuration as it was written: it has no defaults, and a string may be a reference.
  /** Checks for writes alone. It must be the object's own field, so that no method of a class is taken for it. */
  review?(config: z.input<Schema>): Remark[];
  /** The same for its metadata. */
  reviewMetadata?(metadata: z.input<MetadataSchema>): Remark[];
  /** Resources that it names, which must exist and cannot then be deleted. */
  references?(config: z.input<Schema>): { kind: "upstreams"; id: string }[];
  /** Where it holds upstreams, so that they are validated and get their health checks. */
  upstreamPaths?(config: z.input<Schema>): Path[];
  /** The group that it joins. A write is refused unless all the members have equal `settings`. */
  group?(config: z.input<Schema>): { name: string; settings: unknown } | undefined;

  /** Runs once per configuration and isolate, with defaults applied and credentials revealed. It may do no I/O. */
  create(config: z.output<Schema>, setting: PluginSetting<z.output<MetadataSchema>, z.output<ConsumerSchema>>): Phases;
}

export function definePlugin<
  Schema extends z.ZodType,
  MetadataSchema extends z.ZodType = z.ZodNever,
  ConsumerSchema extends z.ZodType = z.ZodNever,
>(plugin: Plugin<Schema, MetadataSchema, ConsumerSchema>): Plugin<Schema, MetadataSchema, ConsumerSchema> {
  return plugin;
}
