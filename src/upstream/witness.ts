import type { Background } from "../env.ts";
import { judgeError, judgeTraffic, type Rules } from "../health/verdict/rules.ts";
import type { HealthLink } from "../health/view/link.ts";
import type { NodeReply } from "../http/reply.ts";
import { TransportError } from "../transport/contract.ts";
import { mayBeClientsDoing } from "./blame.ts";
import type { ProxiedRequest } from "./node-sender.ts";

export interface PoolHealth {
  link: HealthLink;
  rules: Rules;
}

/** Tells health what became of one attempt. */
export class Witness {
  readonly #health: PoolHealth;
  readonly #node: string;
  readonly #request: ProxiedRequest & Background;
  readonly #startedAt: number;
  #streaming: NodeReply | undefined;

  constructor(health: PoolHealth, node: string, request: ProxiedRequest & Background, startedAt: number) {
    this.#health = health;
    this.#node = node;
    this.#request = request;
    this.#startedAt = startedAt;
  }

  /** The reply's head came, or the attempt failed. `isOpen` says that the body is still to come. */
  answered(result: NodeReply | TransportError, isOpen: boolean, now: number): void {
    if (mayBeClientsDoing(result, this.#request, now - this.#startedAt)) return;
    const outcome = result instanceof TransportError ? judgeError(result) : judgeTraffic(result, this.#health.rules);
    // A success reported now would clear the count of a node that breaks every body.
    if (isOpen && (outcome === undefined || outcome === "success")) this.#streaming = result as NodeReply;
    else this.#health.link.report(this.#node, outcome, this.#startedAt, this.#request);
  }

  /** Another attempt won the race, and this one was cancelled. */
  overtaken(now: number): void {
    this.#health.link.report(this.#node, undefined, now, this.#request);
  }

  bodyEnded(breakage: TransportError | undefined, now: number): void {
    if (!this.#streaming) return;
    const isNodesFault = breakage && !mayBeClientsDoing(breakage, this.#request, now - this.#startedAt);
    const outcome = isNodesFault ? judgeError(breakage) : judgeTraffic(this.#streaming, this.#health.rules);
    this.#health.link.report(this.#node, outcome, this.#startedAt, this.#request);
  }
}
