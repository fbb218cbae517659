import type { Background } from "../../env.ts";
import { waitWhile } from "../../support/waiting.ts";
import { openFeed } from "../cargo/index.ts";
import { keyOfTopic, type Notice, type Topic, type Urgency } from "../contract.ts";
import type { Feed, Station } from "../feed.ts";
import { CALL_DEADLINE, FAILURE_GAP, Line, type Turn } from "../line.ts";
import type { Heartbeat, Passenger } from "./heartbeat.ts";
import type { Placement } from "./placement.ts";

const LONGEST_BACKOFF = 16_000;
/** After this long without a request, an answer is waited for again although the last wait was in vain. */
const QUIET_SPELL = 5000;

/** The isolate's end of one kind of cargo. */
export interface Subscriber<Up = unknown, Down = unknown> {
  pack(now: number): Up;
  /** The answer holds as of `at`, and the next should come within `period`. */
  unpack(answer: Down, at: number, period: number): void;
}

/** What all of an isolate's channels share. */
export interface Network extends Station {
  readonly placement: Placement;
  readonly heartbeat: Heartbeat;
  countCall(): void;
}

/** The requests that wait for one answer. They share a deadline, so that an outage delays only the first few. */
interface Wait {
  since: number;
  isMissing(): boolean;
  hasAsked: boolean;
}

/**
 * One topic's way to its object: with the heartbeat through a Relay object, or through a feed in this isolate.
 * That feed is called in the background of the requests that use the topic, so no invocation makes many calls.
 */
export class Channel implements Passenger {
  readonly topic: Topic;
  readonly #key: string;
  readonly #subscriber: Subscriber;
  readonly #network: Network;
  readonly #line: Line;
  readonly #feed: Feed;
  #wait: Wait | undefined;
  #usedAt = 0;
  #carriedUntil = 0;
  #notice: Notice | undefined;
  #mirrorReadings = 0;

  constructor(topic: Topic, subscriber: Subscriber, network: Network) {
    this.topic = topic;
    this.#key = keyOfTopic(topic);
    this.#subscriber = subscriber;
    this.#network = network;
    this.#feed = openFeed(topic, network) as Feed;
    this.#line = new Line({
      now: network.now,
      interval: network.interval,
      failureGap: FAILURE_GAP.isolate,
      longestBackoff: LONGEST_BACKOFF,
      isRepeatable: this.#feed.isRepeatable,
      call: () => this.#callObject(),
      onFailure: (error) => this.#feed.onFailure(error),
    });
  }

  /** How long the next answer takes, and whether one can be had sooner. */
  turnAt(now: number): Turn {
    const { interval, placement } = this.#network;
    return this.#isDirect(now) ? this.#line.turn : { wait: interval, isCrowded: placement.isLargeAt(now) };
  }

  /** Called for each request that uses the topic, and when there is news. */
  send(urgency: Urgency, background: Background, now: number): void {
    if (now > this.#usedAt + QUIET_SPELL) this.#wait = undefined;
    this.#usedAt = now;
    this.#readMirror();
    if (!this.#isDirect(now)) this.#network.heartbeat.send(this, urgency, background, now);
    else if (urgency !== "whenever" || now >= this.#carriedUntil) this.#line.send(urgency, background, now);
  }

  /** Holds the next call of the object back for an interval. */
  skipTurn(now: number): void {
    this.#line.skipTurn(now);
  }

  /** Gives a promise only when an answer is missing and may come within `patience`, and before `notAfter`. */
  waitFor(
    isMissing: () => boolean,
    patience: number,
    background: Background,
    notAfter = Number.POSITIVE_INFINITY,
  ): Promise<void> | undefined {
    if (!isMissing()) return undefined;
    const { now } = this.#network;
    this.#wait ??= { since: now(), isMissing, hasAsked: false };
    const wait = this.#wait;
    const until = Math.min(wait.since + patience, notAfter);
    const isPending = () => {
      const at = now();
      this.#readMirror();
      return isMissing() && at < until && this.#pursue(wait, background, at, until);
    };
    return isPending() ? waitWhile(isPending) : undefined;
  }

  depart(now: number, isAwaited: boolean): unknown {
    if (isAwaited) this.#carriedUntil = now + CALL_DEADLINE;
    return this.#subscriber.pack(now);
  }

  arrive(answer: unknown, departedAt: number): void {
    const { now, interval } = this.#network;
    const wasAwaited = this.#carriedUntil === departedAt + CALL_DEADLINE;
    if (wasAwaited) this.#carriedUntil = 0;
    if (answer !== undefined) this.#deliver(answer, departedAt, interval);
    if ((this.#readMirror() || answer !== undefined) && wasAwaited) this.#line.skipTurn(now());
  }

  #isDirect(now: number): boolean {
    return this.#network.placement.relaysAt(now) === 0;
  }

  /** Sees to it that a call is made. False when none can begin before `until`. */
  #pursue(wait: Wait, background: Background, now: number, until: number): boolean {
    if (now < this.#carriedUntil) return true;
    if (this.#isDirect(now)) return this.#line.hurry(background, now, until);
    const { heartbeat } = this.#network;
    if (wait.hasAsked) return false;
    wait.hasAsked = heartbeat.ask(this, background, now);
    return wait.hasAsked || heartbeat.beatsBefore(now, until);
  }

  async #callObject(): Promise<Turn> {
    const { now, placement } = this.#network;
    const askedAt = now();
    const body = this.#subscriber.pack(askedAt);
    this.#network.countCall();
    this.#feed.add(body);
    const turn = await this.#feed.call();
    const { notice } = this.#feed;
    const answer = this.#feed.answer?.(body, askedAt);
    if (answer !== undefined) this.#deliver(answer, askedAt, turn.wait);
    if (notice?.at === askedAt) this.#deliverNotice(notice, now(), turn.wait);
    return placement.isLargeAt(now()) ? { ...turn, isCrowded: true } : turn;
  }

  /** Notices wait in the mirror until their topic is used, so a beat costs nothing for those that are not. */
  #readMirror(): boolean {
    const { heartbeat, interval } = this.#network;
    const { mirror } = heartbeat;
    if (mirror.readings === this.#mirrorReadings) return false;
    this.#mirrorReadings = mirror.readings;
    const notice = mirror.get(this.#key);
    if (!notice) return false;
    // A relay that the isolate has just moved to can be a call behind the source that it had before.
    const heldAt = this.#notice?.at ?? 0;
    if (notice.at < heldAt && mirror.vouchedAt < heldAt + 2 * interval) return false;
    this.#deliverNotice(notice, mirror.vouchedAt, interval);
    return true;
  }

  #deliverNotice(notice: Notice, at: number, period: number): void {
    this.#notice = notice;
    this.#deliver(notice.body, at, period);
  }

  #deliver(answer: unknown, at: number, period: number): void {
    this.#subscriber.unpack(answer, at, period);
    if (!this.#wait?.isMissing()) this.#wait = undefined;
  }
}
