import type { Explanation } from "../../admin/explain/explanation.ts";
import type { Figures } from "../../telemetry/counting/step.ts";
import type { TrafficReport } from "../../telemetry/totals/contract.ts";
import type { CheckerReading, News, NodeReading, Outline, Transition } from "../contract.ts";

export type { Figures };

/** `readAt` is in epoch milliseconds, and the report's own times in seconds. */
export type Traffic = TrafficReport & { readAt: number };

export type TrafficScope = { route?: string; upstream?: string; node?: string };

export interface Change {
  key: string;
  action: "created" | "updated" | "deleted";
}

export interface FullChange extends Change {
  before: unknown;
  after: unknown;
}

export interface Revision<Detail = Change> {
  revision: number;
  time: string;
  cause: string;
  author?: string;
  message?: string;
  total: number;
  changes: Detail[];
}

const DEADLINE = 30_000;
const REVISIONS = "/apisix/admin/revisions";
const HOUR = 3_600_000;
/** Under this prefix a key that has been withdrawn is refused. Under `/v1` it would go on to the routes. */
const CONSOLE = "/apisix/console";
const HEALTH = "/v1/healthcheck";

export class ApiError extends Error {
  /** 0 when no reply came. */
  readonly status: number;
  /** In the gateway's words. */
  readonly reason: string;

  constructor(status: number, reason = "") {
    super(
      status === 0 ? "The gateway did not answer." : `The gateway answered ${status}${reason ? `: ${reason}` : "."}`,
    );
    this.status = status;
    this.reason = reason;
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** A credential's id holds slashes, so only the first one divides the path. */
const checkerPath = (key: string) =>
  `${HEALTH}/${key.replace(/\/(.*)/, (_, id: string) => `/${encodeURIComponent(id)}`)}`;

/** Holds the only copy of the key. Storage and cookies are open to any page that a route serves. */
export class Api {
  readonly #key: string;
  #clockOffset = 0;
  #whyNoTraffic: string | undefined;

  constructor(key: string) {
    this.#key = key;
  }

  /** The gateway's time, where this device's clock is far from it. */
  now = (): number => Date.now() + this.#clockOffset;

  outline = () => this.#read<Outline>(`${CONSOLE}/outline`);
  news = (since: string) => this.#read<News>(`${CONSOLE}/news?since=${since}`);
  /** Without names, every checker. */
  health = (names: string[] = []) =>
    this.#read<CheckerReading[]>(
      `${CONSOLE}/health${names.length > 0 ? "?" : ""}${new URLSearchParams(names.map((name) => ["name", name]))}`,
    );
  revisions = async () => (await this.#read<{ list: Revision[] }>(REVISIONS)).list;
  revision = (revision: number) => this.#read<Revision<FullChange>>(`${REVISIONS}/${revision}`);

  /** An upstream's own record of its transitions, newest first. */
  async events(upstream: string): Promise<Transition[]> {
    const events = await this.#read<(Omit<Transition, "time"> & { time: string })[]>(`${checkerPath(upstream)}/events`);
    return events.map((event) => ({ ...event, upstream, time: Date.parse(event.time) }));
  }

  /** The last `length` milliseconds. A gateway that keeps no totals gives its reason, and is asked only once. */
  async traffic(length: number, scope: TrafficScope): Promise<Traffic | string> {
    if (this.#whyNoTraffic) return this.#whyNoTraffic;
    const since = String(Math.floor((this.now() - length) / 1000));
    const query = new URLSearchParams({ range: length > HOUR ? "day" : "hour", since, limit: "0", ...scope });
    try {
      return { ...(await this.#read<TrafficReport>(`${CONSOLE}/traffic?${query}`)), readAt: this.now() };
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 501)) throw error;
      this.#whyNoTraffic = error.reason;
      return error.reason;
    }
  }

  async explain(question: { method: string; url: string; headers: Record<string, string[]> }): Promise<Explanation> {
    return (await this.#call("POST", "/apisix/admin/explain", {}, JSON.stringify(question))).json();
  }

  async override(key: string, node: string, override: NodeReading["override"]): Promise<void> {
    await this.#call("PUT", `${checkerPath(key)}/nodes/${encodeURIComponent(node)}`, {}, JSON.stringify({ override }));
  }

  /** Refused with 412 unless the gateway is still at `current`. */
  async restore(revision: number, current: number): Promise<{ revision: number }> {
    const headers = { "if-match": `"${current}"`, "x-change-author": "console" };
    return (await this.#call("POST", `${REVISIONS}/${revision}/restore`, headers)).json();
  }

  async #read<Body>(path: string): Promise<Body> {
    return (await this.#call("GET", path)).json();
  }

  async #call(method: string, path: string, headers = {}, body?: string): Promise<Response> {
    const response = await fetch(path, {
      method,
      headers: { "x-api-key": this.#key, ...headers },
      body,
      // A redirect would take the key with it.
      redirect: "error",
      signal: AbortSignal.timeout(DEADLINE),
    }).catch(() => {
      throw new ApiError(0);
    });
    const offset = Date.parse(response.headers.get("date") ?? "") - Date.now();
    this.#clockOffset = Math.abs(offset) > 5000 ? offset : 0;
    if (response.ok) return response;
    const problem: Record<string, string | undefined> = await response.json().catch(() => ({}));
    throw new ApiError(response.status, problem.description ?? problem.error_msg);
  }
}
