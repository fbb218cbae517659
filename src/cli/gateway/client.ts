import * as z from "zod";
import type { Explanation, Question } from "../../admin/explain/contract.ts";
import { ADMIN_PREFIX, CONTROL_PREFIX } from "../../pipeline/reserved.ts";
import type { JsonObject } from "../../support/json.ts";
import { CommandError, codeOf } from "../command-error.ts";
import type { Invocation } from "../invocation.ts";
import { connectionOf } from "./connection.ts";
import * as replies from "./replies.ts";

const PATIENCE = 60_000;

/** The gateway understood a request and turned it down. */
export class Refusal extends CommandError {
  readonly status: number;
  readonly objections: replies.Objection[];

  constructor(status: number, { error_msg, description, errors }: z.output<typeof replies.failure>) {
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
  readonly isLocal: boolean;
  readonly #key: string;
  readonly #whenAway: string;
  readonly #attribution: Record<string, string>;
  #isKeyAccepted = false;

  constructor(invocation: Invocation) {
    const { flags, host } = invocation;
    const { origin, key, isLocal, isDefault } = connectionOf(invocation);
    this.origin = origin;
    this.isLocal = isLocal;
    this.#key = key;
    this.#whenAway = isDefault
      ? '\nStart it with "npm run dev", or name another with --server URL or PULSEGATE_SERVER.'
      : "";
    this.#attribution = {
      ...textHeader("x-change-author", host.env.PULSEGATE_AUTHOR),
      ...textHeader("x-change-message", flags.message),
    };
  }

  async configuration({ encrypted }: { encrypted: boolean }): Promise<{ revision: number; document: JsonObject }> {
    const path = `${ADMIN_PREFIX}/configs${encrypted ? "?encrypted=true" : ""}`;
    const { value, headers } = await this.#call(path, replies.configuration);
    const revision = /^(?:W\/)?"(\d+)"$/.exec(headers.get("etag") ?? "")?.[1];
    if (revision === undefined)
      throw new CommandError(`The reply of ${this.origin} has no ETag. Does a proxy remove it?`);
    return { revision: Number(revision), document: value };
  }

  /** Throws a Refusal that lists the problems. A gateway of 0.1.0 gives no warnings here. */
  async validate(body: JsonObject, { warnings = false } = {}): Promise<string[]> {
    const path = `${ADMIN_PREFIX}/configs/validate${warnings ? "?warnings=true" : ""}`;
    return (await this.#call(path, replies.written.pick({ warnings: true }), { method: "POST", body })).value.warnings;
  }

  async replace(body: JsonObject, ifRevision: number) {
    return (
      await this.#call(`${ADMIN_PREFIX}/configs`, replies.written, { method: "PUT", body, ifRevision, writes: true })
    ).value;
  }

  async revisions(): Promise<replies.Revision[]> {
    return (await this.#call(`${ADMIN_PREFIX}/revisions`, z.object({ list: z.array(replies.summary) }))).value.list;
  }

  async changesOf(revision: number): Promise<replies.RevisionChange[]> {
    return (await this.#call(`${ADMIN_PREFIX}/revisions/${revision}`, replies.revisionDetail)).value.changes;
  }

  async restore(revision: number, ifRevision: number) {
    const path = `${ADMIN_PREFIX}/revisions/${revision}/restore`;
    return (await this.#call(path, replies.written, { method: "POST", ifRevision, writes: true })).value;
  }

  async reencrypt() {
    return (await this.#call(`${ADMIN_PREFIX}/reencrypt`, replies.reencrypted, { method: "POST", writes: true })).value;
  }

  async explain(question: Question): Promise<Explanation> {
    return (await this.#call(`${ADMIN_PREFIX}/explain`, replies.explanation, { method: "POST", body: question })).value;
  }

  async diagnose() {
    return (await this.#call(`${ADMIN_PREFIX}/_doctor`, replies.diagnosis, { method: "POST" })).value;
  }

  async diagnoseNodes(upstream: string, from: number) {
    const path = `${ADMIN_PREFIX}/_doctor/nodes?upstream=${encodeURIComponent(upstream)}&from=${from}`;
    return (await this.#call(path, replies.nodeDiagnosis, { method: "POST" })).value;
  }

  async health(): Promise<replies.Checker[]> {
    return (await this.#control(CONTROL_PREFIX, z.array(replies.checker))).value;
  }

  /** `since` is in Unix seconds. */
  async traffic(since: number): Promise<replies.Traffic> {
    return (await this.#control(`/v1/traffic?limit=0&since=${since}`, replies.traffic)).value;
  }

  /** `upstream` is a checker's name, such as `upstreams/web`. */
  async override(upstream: string, node: string, override: "unhealthy" | null): Promise<void> {
    const path = `${CONTROL_PREFIX}/${upstream.split("/").map(encodeURIComponent).join("/")}/nodes/${encodeURIComponent(node)}`;
    await this.#control(path, replies.node, { method: "PUT", body: { override } });
  }

  /** The control API hands a request with a wrong key to the user's routes, so the key is first tried elsewhere. */
  async #control<Schema extends z.ZodType>(path: string, schema: Schema, call?: Call) {
    if (!this.#isKeyAccepted) await this.revisions();
    this.#isKeyAccepted = true;
    return this.#call(path, schema, call);
  }

  async #call<Schema extends z.ZodType>(path: string, schema: Schema, call: Call = {}) {
    const doubt = call.writes
      ? "\nThe change may have been made: `pulsegate rollback` lists the latest revisions."
      : "";
    const { status, headers, text } = await this.#exchange(path, call).catch((error: Error) => {
      const cause = codeOf(error.cause) ?? (error.cause instanceof Error ? error.cause : error).message;
      throw new CommandError(`No answer from ${this.origin} (${cause}).${doubt || this.#whenAway}`);
    });
    const body = parseJson(text);
    const reply = schema.safeParse(body);
    if (status === 200 && reply.success) return { value: reply.data, headers };

    const refusal = replies.failure.safeParse(body);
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
