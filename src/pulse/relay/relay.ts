import type { Background, Env } from "../../env.ts";
import { waitWhile } from "../../support/waiting.ts";
import { openFeed } from "../cargo/index.ts";
import { keyOfTopic, type Parcel, type PulseReply, type PulseRequest, ranksAbove } from "../contract.ts";
import { Courier } from "../courier.ts";
import type { Feed, Station } from "../feed.ts";
import { FAILURE_GAP, Line } from "../line.ts";
import { intervalOf } from "../settings.ts";
import { Board } from "./board.ts";
import { Usher } from "./usher.ts";

/** With the call that is awaited, and a spare for each of the two, these make an invocation's six connections. */
const LANES = 3;
/** The most that a reply is held for an answer. */
const PATIENCE = 500;
const LONGEST_BACKOFF = 4000;
/** A notice is kept fresh for this many intervals after its last use, for the isolates that use it now and then. */
const WATCHED_INTERVALS = 30;
const FORGOTTEN_INTERVALS = 120;
const SWEEPS_PER_INTERVAL = 10;

interface Source {
  key: string;
  feed: Feed;
  line: Line;
  namedAt: number;
  answeredAt: number;
}

/** Stands between many isolates and the objects. It stores nothing: after a restart, its callers tell it all it needs. */
export class Relay {
  readonly #station: Station;
  readonly #usher: Usher;
  readonly #board = new Board();
  readonly #sources = new Map<string, Source>();
  readonly #lines = new Set<Line>();
  readonly #courier: Courier;
  #sweepAt = 0;

  constructor(env: Env, now: () => number) {
    const interval = intervalOf(env);
    this.#usher = new Usher(interval);
    this.#courier = new Courier(this.#lines, LANES, now);
    this.#station = {
      env,
      interval,
      isShared: true,
      now,
      takeLoad: () => this.#usher.takeLoad(now()),
      hear: (advice) => this.#usher.hear(advice, now()),
    };
  }

  async pulse(request: PulseRequest, background: Background): Promise<PulseReply> {
    const { now } = this.#station;
    const askedAt = now();
    this.#usher.count(request, askedAt);
    if (askedAt >= this.#sweepAt) this.#sweep(askedAt);
    const deliveries = request.parcels.map((parcel) => ({ parcel, source: this.#receive(parcel, askedAt) }));
    const awaited = deliveries.filter(({ parcel }) => parcel.isAwaited);
    const isPending = () =>
      awaited.filter(({ parcel, source }) => source && this.#pursue(source, parcel, askedAt, background)).length > 0;

    // What is awaited goes first, on a connection of its own.
    const mustWait = isPending();
    this.#courier.dispatch(background, askedAt);
    if (mustWait) await waitWhile(isPending);
    return {
      answers: deliveries.map(({ parcel, source }) => source?.feed.answer?.(parcel.body, askedAt)),
      changes: this.#board.changesSince(request.cursor),
      advice: this.#usher.advise(request.relays, now()),
    };
  }

  #receive(parcel: Parcel, now: number): Source | undefined {
    const source = this.#sources.get(keyOfTopic(parcel)) ?? this.#open(parcel);
    if (!source) return undefined;
    source.namedAt = now;
    source.feed.add(parcel.body);
    // Many isolates find a node out together, and the object need not hear of each at once.
    source.line.raise(ranksAbove(parcel.urgency, "failure") ? "failure" : parcel.urgency);
    return source;
  }

  /** Has the object called if a parcel's answer is missing. True while that is worth waiting for. */
  #pursue({ key, feed, line }: Source, { body }: Parcel, askedAt: number, background: Background): boolean {
    const now = this.#station.now();
    const isMissing = feed.lacks?.(body, askedAt) ?? !this.#board.has(key);
    const until = askedAt + PATIENCE;
    return isMissing && now < until && !line.isSlow(now, PATIENCE) && line.hurry(background, now, until);
  }

  #open(parcel: Parcel): Source | undefined {
    const { now, interval } = this.#station;
    const feed = openFeed(parcel, this.#station);
    if (!feed) return undefined;
    const key = keyOfTopic(parcel);
    const call = async () => {
      const turn = await feed.call();
      source.answeredAt = now();
      if (this.#sources.get(key) === source) this.#board.post(key, feed.notice);
      return turn;
    };
    const onFailure = (error: unknown) => feed.onFailure(error);
    const line = new Line({
      now,
      interval,
      failureGap: FAILURE_GAP.relay,
      longestBackoff: LONGEST_BACKOFF,
      isRepeatable: feed.isRepeatable,
      call,
      onFailure,
    });
    const source = { key, feed, line, namedAt: 0, answeredAt: 0 };
    this.#sources.set(key, source);
    this.#lines.add(line);
    return source;
  }

  #sweep(now: number): void {
    const { interval } = this.#station;
    this.#sweepAt = now + Math.min(interval, 1000) / SWEEPS_PER_INTERVAL;
    const isInService = this.#usher.isInService(now);
    for (const { key, feed, line, namedAt, answeredAt } of this.#sources.values()) {
      if (now - answeredAt > 2 * interval + PATIENCE) this.#board.post(key, undefined);
      if (isInService && feed.notice && now - namedAt < WATCHED_INTERVALS * interval) line.raise("whenever");
      if (now - namedAt < FORGOTTEN_INTERVALS * interval) continue;
      this.#sources.delete(key);
      this.#lines.delete(line);
      this.#board.forget(key);
    }
  }
}
