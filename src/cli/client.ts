import * as z from "zod";
import { ADMIN_PREFIX, CONTROL_PREFIX } from "../pipeline/reserved.ts";
import type { JsonObject } from "../support/json.ts";
import { CommandError, codeOf } from "./command-error.ts";
import type { Invocation } from "./invocation.ts";
import { localAdminKey } from "./project/keys.ts";

const PATIENCE = 60_000;
const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/;

const configuration = z.looseObject({ routes: z.array(z.unknown()) });
const written = z.object({ revision: z.int(), warnings: z.array(z.string()).default([]) });
const reencrypted = written.extend({
  resources: z.int(),
  history: z.int(),
  old_key_can_go: z.boolean(),
  message: z.string(),
});
const objection = z.object({ resource_type: z.string(), index: z.int().optional(), error: z.string() });
const failure = z.object({
  error_msg: z.string(),
  description: z.string().optional(),
  errors: z.array(objection).default([]),
});
const summary = z.object({
  revision: z.int(),
  time: z.string(),
  cause: z.string().optional(),
  author: z.string().optional(),
  message: z.string().optional(),
  total: z.int(),
  changes: z.array(z.object({ key: z.string(), action: z.string() })),
});
// Loose, so that `status --json` passes on what a newer gateway adds.
const node = z.looseObject({
  id: z.string(),
  status: z.string(),
  override: z.string().nullish(),
  changed_at: z.string().nullish(),
  cause: z.string().nullish(),
  latency_ms: z.number().nullish(),
});
const checker = z.looseObject({
  name: z.string(),
  running: z.boolean().optional(),
  nodes: z.array(node),
  error_msg: z.string().optional(),
});

export type Objection = z.output<typeof objection>;
export type Revision = z.output<typeof summary>;
export type Checker = z.output<typeof checker>;

/** The gateway understood a request and turned it down. */
export class Refusal extends CommandError {
  readonly status: number;
  readonly objections: Objection[];

  constructor(status: number, { error_msg, description, errors }: z.output<typeof failure>) {
    super(
      status === 401
        ? `The gateway refused the key in ADMIN_KEY: ${description ?? error_msg}`
        : `The gateway answered ${status}: ${error_msg}`,
    );
    this.status = status;
    this.objections = errors;
  }
}

interface Call {
  method?: string;
  body?: JsonObject;
  ifRevision?: number;
  /** Losing the reply leaves it unknown whether the call took effect. */
  writes?: true;
}

function serverOf(text: string | undefined): URL {
  if (!text) throw new CommandError("Name the gateway with --server URL or PULSEGATE_SERVER.");
  const url = /^\s*https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  const isBare = url && `${url.username}${url.password}${url.search}${url.hash}` === "";
  if (isBare && /^(?:\/apisix\/admin)?\/?$/.test(url.pathname)) return url;
  throw new CommandError("The server must be a URL such as https://gateway.example.com, with no user, path or query.");
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** On one line, and as the bytes of its UTF-8, which is how fetch takes a header. */
const textHeader = (name: string, text: string | undefined) =>
  text ? { [name]: Buffer.from(text.replace(/\p{Cc}+/gu, " ")).toString("latin1") } : {};

/** The Admin API and the control API of one gateway. */
export class Client {
  readonly origin: string;
  readonly #key: string;
  readonly #attribution: Record<string, string>;

  constructor({ flags, host, terminal }: Invocation) {
    const server = serverOf(flags.server ?? host.env.PULSEGATE_SERVER);
    const isLocal = LOOPBACK.test(server.hostname);
    const key = (host.env.ADMIN_KEY || (isLocal ? localAdminKey(host.cwd) : ""))?.trim();
    if (!key) throw new CommandError("Put the gateway's admin key in the ADMIN_KEY variable.");
    // fetch would refuse it too, but with the key in its message.
    if (/[^ -~]/.test(key))
      throw new CommandError("ADMIN_KEY holds a line break or another character that a header cannot.");
    if (server.protocol === "http:" && !isLocal) terminal.warn("warning: over http:// the key travels unencrypted");
    this.origin = server.origin;
    this.#key = key;
    this.#attribution = {
      ...textHeader("x-change-author", host.env.PULSEGATE_AUTHOR),
      ...textHeader("x-change-message", flags.message),
    };
  }

  async configuration({ encrypted }: { encrypted: boolean }): Promise<{ revision: number; document: JsonObject }> {
    const path = `${ADMIN_PREFIX}/configs${encrypted ? "?encrypted=true" : ""}`;
    const { value, headers } = await this.#call(path, configuration);
    const revision = /^(?:W\/)?"(\d+)"$/.exec(headers.get("etag") ?? "")?.[1];
    if (revision === undefined)
      throw new CommandError(`The reply of ${this.origin} has no ETag. Does a proxy remove it?`);
    return { revision: Number(revision), document: value };
  }

  async validate(body: JsonObject): Promise<void> {
    await this.#call(`${ADMIN_PREFIX}/configs/validate`, z.object({}), { method: "POST", body });
  }

  async replace(body: JsonObject, ifRevision: number) {
    return (await this.#call(`${ADMIN_PREFIX}/configs`, written, { method: "PUT", body, ifRevision, writes: true }))
      .value;
  }

  async revisions(): Promise<Revision[]> {
    return (await this.#call(`${ADMIN_PREFIX}/revisions`, z.object({ list: z.array(summary) }))).value.list;
  }

  async restore(revision: number, ifRevision: number) {
    const path = `${ADMIN_PREFIX}/revisions/${revision}/restore`;
    return (await this.#call(path, written, { method: "POST", ifRevision, writes: true })).value;
  }

  async reencrypt() {
    return (await this.#call(`${ADMIN_PREFIX}/reencrypt`, reencrypted, { method: "POST", writes: true })).value;
  }

  async health(): Promise<Checker[]> {
    return (await this.#call(CONTROL_PREFIX, z.array(checker))).value;
  }

  async #call<Schema extends z.ZodType>(path: string, schema: Schema, call: Call = {}) {
    const doubt = call.writes
      ? "\nThe change may have been made: `pulsegate rollback` lists the latest revisions."
      : "";
    const { status, headers, text } = await this.#exchange(path, call).catch((error: Error) => {
      const cause = codeOf(error.cause) ?? (error.cause instanceof Error ? error.cause : error).message;
      throw new CommandError(`No answer from ${this.origin} (${cause}).${doubt}`);
    });
    const body = parseJson(text);
    const reply = schema.safeParse(body);
    if (status === 200 && reply.success) return { value: reply.data, headers };

    const refusal = failure.safeParse(body);
    if (refusal.success && status >= 400 && status < 500) throw new Refusal(status, refusal.data);
    if (refusal.success) throw new CommandError(`The gateway answered ${status}: ${refusal.data.error_msg}${doubt}`);
    if (headers.has("location")) throw new CommandError(`${this.origin} redirects, and the key is sent nowhere else.`);
    throw new CommandError(`${this.origin} answered ${status}, but not as a Pulsegate gateway does.${doubt}`);
  }

  async #exchange(path: string, { method = "GET", body, ifRevision, writes }: Call) {
    const response = await fetch(this.origin + path, {
      method,
      headers: {
        "x-api-key": this.#key,
        accept: "application/json",
        ...(writes && this.#attribution),
        ...(body && { "content-type": "application/json" }),
        ...(ifRevision !== undefined && { "if-match": `"${ifRevision}"` }),
      },
      body: body && JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(PATIENCE),
    });
    return { status: response.status, headers: response.headers, text: await response.text() };
  }
}
