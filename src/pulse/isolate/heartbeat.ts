import type { Region } from "../../config/schemas/active-checks.ts";
import type { Background, Env } from "../../env.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { withDeadline } from "../../support/waiting.ts";
import { relayObject } from "../client.ts";
import { type Parcel, ranksAbove, type Topic, type Urgency } from "../contract.ts";
import { CALL_DEADLINE, FAILURE_GAP, Line, type Turn } from "../line.ts";
import { Mirror } from "./mirror.ts";
import type { Placement } from "./placement.ts";

const LONGEST_BACKOFF = 4000;

/** One topic's part in the calls to a relay. */
export interface Passenger {
  readonly topic: Topic;
  /** `isAwaited` says that the reply is held for its answer. */
  depart(now: number, isAwaited: boolean): unknown;
  /** Called when the call has ended, however it went. */
  arrive(answer: unknown, departedAt: number): void;
}

export interface HeartbeatPorts {
  env: Env;
  region: Region;
  interval: number;
  placement: Placement;
  now(): number;
}

/** An isolate's calls to its Relay object: one each interval, for all its topics. */
export class Heartbeat {
  readonly mirror = new Mirror();
  /** Goes with every beat, which is held a moment for its answer. */
  regular: Passenger | undefined;
  readonly #ports: HeartbeatPorts;
  readonly #line: Line;
  #waiting = new Map<Passenger, Urgency>();
  #isFailing = false;
  #askedAt = Number.NEGATIVE_INFINITY;

  constructor(ports: HeartbeatPorts) {
    const { now, interval } = ports;
    this.#ports = ports;
    this.#line = new Line({
      now,
      interval,
      failureGap: FAILURE_GAP.isolate,
      longestBackoff: LONGEST_BACKOFF,
      call: () => this.#beat(),
      onFailure: (error) => this.#fail(error),
    });
  }

  send(passenger: Passenger, urgency: Urgency, background: Background, now: number): void {
    // A relay is told of the last traffic even when no further request comes.
    const atLeast = urgency === "whenever" && passenger !== this.regular ? "in-turn" : urgency;
    const earlier = this.#waiting.get(passenger);
    if (atLeast !== earlier && ranksAbove(atLeast, earlier)) this.#waiting.set(passenger, atLeast);
    this.#line.send(atLeast, background, now);
  }

  /** Whether a beat is under way, or begins before `until`. */
  beatsBefore(now: number, until: number): boolean {
    return this.#line.isUnderWay(now) || this.#line.dueAt < until;
  }

  /**
   * Makes an extra call for a request that waits, unless there is no room for one.
   * It carries one topic, so that a slow object holds up no other's answer.
   */
  ask(passenger: Passenger, background: Background, now: number): boolean {
    const { placement, interval } = this.#ports;
    if (this.#isFailing || (placement.isLargeAt(now) && now < this.#askedAt + interval)) return false;
    this.#askedAt = now;
    const urgency = this.#waiting.get(passenger) ?? "whenever";
    this.#waiting.delete(passenger);
    const call = withDeadline(this.#call(new Map([[passenger, urgency]]), passenger, false), CALL_DEADLINE);
    background.waitUntil(call.catch((error) => this.#fail(error)));
    return true;
  }

  async #beat(): Promise<Turn> {
    const { now, interval, placement } = this.#ports;
    const startedAt = now();
    const passengers = this.#waiting;
    const { regular } = this;
    this.#waiting = new Map();
    if (regular && placement.relaysAt(startedAt) === 0) passengers.delete(regular);
    if (passengers.size > 0) {
      if (regular && !passengers.has(regular)) passengers.set(regular, "whenever");
      await this.#call(passengers, regular, true);
    }
    return { wait: Math.max(startedAt + interval - now(), 0), isCrowded: placement.isLargeAt(now()) };
  }

  async #call(passengers: Map<Passenger, Urgency>, awaited: Passenger | undefined, isBeat: boolean): Promise<void> {
    const { env, region, placement, now } = this.#ports;
    const departedAt = now();
    const { relays, index } = placement.choose(departedAt);
    const parcels = [...passengers].map(([passenger, urgency]): Parcel => {
      const isAwaited = passenger === awaited;
      const { kind, name } = passenger.topic;
      return { kind, name, body: passenger.depart(departedAt, isAwaited), urgency, isAwaited };
    });
    let answers: unknown[] = [];
    try {
      const request = { region, relays, isBeat, parcels, cursor: this.mirror.cursor };
      const reply = await relayObject(env, region, index).pulse(request);
      // The reply to a call that was given up says nothing of the present.
      if (now() >= departedAt + CALL_DEADLINE) return;
      answers = reply.answers;
      this.#isFailing = false;
      this.mirror.apply(reply.changes, now());
      placement.relayAnswered();
      placement.follow(reply.advice, now());
    } finally {
      for (const [position, passenger] of [...passengers.keys()].entries())
        passenger.arrive(answers[position], departedAt);
    }
  }

  #fail(error: unknown): void {
    logProblem("relay_failed", { cause: describeError(error) });
    this.#isFailing = true;
    this.#ports.placement.relayFailed(this.#ports.now());
  }
}
