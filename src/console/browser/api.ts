import type { Outline } from "../contract.ts";

export interface NodeReport {
  id: string;
  status: "healthy" | "mostly_healthy" | "mostly_unhealthy" | "unhealthy";
  override: "healthy" | "unhealthy" | null;
  changed_at: string | null;
  cause: string | null;
  latency_ms: number | null;
}

export interface CheckerReport {
  name: string;
  running: boolean;
  nodes: NodeReport[];
  error_msg?: string;
}

export interface Transition {
  node: string;
  from: "healthy" | "unhealthy";
  to: "healthy" | "unhealthy";
  cause: string;
  time: string;
}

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
  total: number;
  changes: Detail[];
}

const DEADLINE = 30_000;
const REVISIONS = "/apisix/admin/revisions";
const HEALTH = "/v1/healthcheck";

export class ApiError extends Error {
  /** 0 when no reply came. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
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

  constructor(key: string) {
    this.#key = key;
  }

  /** The gateway's time, where this device's clock is far from it. */
  now = (): number => Date.now() + this.#clockOffset;

  outline = () => this.#read<Outline>("/apisix/console/outline");
  checkers = () => this.#read<CheckerReport[]>(HEALTH);
  checker = (key: string) => this.#read<CheckerReport>(checkerPath(key));
  events = (key: string) => this.#read<Transition[]>(`${checkerPath(key)}/events`);
  revisions = async () => (await this.#read<{ list: Revision[] }>(REVISIONS)).list;
  revision = (revision: number) => this.#read<Revision<FullChange>>(`${REVISIONS}/${revision}`);

  async currentRevision(): Promise<number> {
    const { headers } = await this.#call("HEAD", REVISIONS);
    return Number(headers.get("etag")?.replace(/\D/g, ""));
  }

  async override(key: string, node: string, override: NodeReport["override"]): Promise<void> {
    await this.#call("PUT", `${checkerPath(key)}/nodes/${encodeURIComponent(node)}`, {}, JSON.stringify({ override }));
  }

  /** Refused with 412 unless the gateway is still at `current`. */
  async restore(revision: number, current: number): Promise<{ revision: number }> {
    return (await this.#call("POST", `${REVISIONS}/${revision}/restore`, { "if-match": `"${current}"` })).json();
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
      throw new ApiError(0, "The gateway did not answer.");
    });
    const offset = Date.parse(response.headers.get("date") ?? "") - Date.now();
    this.#clockOffset = Math.abs(offset) > 5000 ? offset : 0;
    if (response.ok) return response;
    const problem: Record<string, string | undefined> = await response.json().catch(() => ({}));
    const reason = problem.description ?? problem.error_msg;
    throw new ApiError(response.status, `The gateway answered ${response.status}${reason ? `: ${reason}` : "."}`);
  }
}
