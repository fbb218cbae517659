import type { Background } from "../env.ts";
import type { Outcome } from "../health/verdict/machine.ts";
import { judgeError, judgeTraffic, type Rules, refusalOf } from "../health/verdict/rules.ts";
import type { HealthLink } from "../health/view/link.ts";
import type { Sighting } from "../health/view/sighting.ts";
import type { NodeReply } from "../http/reply.ts";
import { TransportError, type Watch } from "../transport/contract.ts";
import { mayBeClientsDoing } from "./blame.ts";
import type { BodyWatch } from "./body-watch.ts";
import type { ProxiedRequest } from "./node-sender.ts";
import { traitsOf } from "./traits.ts";

/** For this long after it has come back, a node is on trial. */
const PROBATION = 2000;

export interface PoolHealth {
  link: HealthLink;
  rules: Rules;
}

type Witnessed = ProxiedRequest & Background & { readonly arrival?: { original: Request | undefined } };

/** Tells health what became of one attempt. */
export class Witness {
  readonly #health: PoolHealth;
  readonly #node: string;
  readonly #request: Witnessed;
  readonly #startedAt: number;
  #latency = 0;
  #streaming: NodeReply | undefined;

  constructor(health: PoolHealth, node: string, request: Witnessed, startedAt: number) {
    this.#health = health;
    this.#node = node;
    this.#request = request;
    this.#startedAt = startedAt;
    health.link.view.witness.place ??= String(request.arrival?.original?.cf?.colo ?? "");
  }

  /** How closely the reply's body must be watched for this node to be judged. */
  watch(bodies: BodyWatch, now: number): Watch {
    const { view } = this.#health.link;
    const returnedAt = Math.max(view.ownEvidence(this.#node, now).recoveredAt, view.returnedAt(this.#node));
    return bodies.next(view.suspects(this.#node) || now - returnedAt < PROBATION, now);
  }

  /** The reply's head came, or the attempt failed. `isOpen` says that the body is still to come. */
  answered(result: NodeReply | TransportError, isOpen: boolean, now: number): void {
    this.#latency = now - this.#startedAt;
    if (mayBeClientsDoing(result, this.#request, this.#latency)) return;
    if (result instanceof TransportError) this.#reportError(result);
    // A success reported now would clear the count of a node that breaks every body.
    else if (isOpen && !result.webSocket && this.#looksWell(result)) this.#streaming = result;
    else this.#reportReply(result);
  }

  /** Another attempt won the race. This one did not fail, but it would have taken at least this long. */
  overtaken(now: number): void {
    this.#latency = now - this.#startedAt;
    this.#report(undefined, false);
  }

  bodyEnded(breakage: TransportError | undefined, now: number): void {
    if (!this.#streaming) return;
    if (breakage && !mayBeClientsDoing(breakage, this.#request, now - this.#startedAt)) this.#reportError(breakage);
    else this.#reportReply(this.#streaming);
  }

  #looksWell(reply: NodeReply): boolean {
    const { rules } = this.#health;
    return judgeTraffic(reply, rules) !== "http_failure" && !refusalOf(reply, this.#node, rules);
  }

  #reportReply(reply: NodeReply): void {
    const { rules } = this.#health;
    this.#report(judgeTraffic(reply, rules), reply.status >= 500, refusalOf(reply, this.#node, rules));
  }

  #reportError(error: TransportError): void {
    if (!error.unsent) this.#report(judgeError(error), true);
    else this.#send({ outcome: judgeError(error), measure: { erred: true, latency: this.#latency } });
  }

  #report(outcome: Outcome | undefined, erred: boolean, refusal?: Sighting["refusal"]): void {
    const request = traitsOf(this.#request, this.#health.rules);
    this.#send({ outcome, request, measure: { erred, latency: this.#latency }, refusal });
  }

  #send(sighting: Omit<Sighting, "node" | "startedAt">): void {
    this.#health.link.report({ node: this.#node, startedAt: this.#startedAt, ...sighting }, this.#request);
  }
}
