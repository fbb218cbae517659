import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import type { NodeRecord } from "../contract.ts";
import { intervalOf, type Lane, Lanes, laneOf, type Place, probeDueAt } from "./lanes.ts";

/** Probes due this close together share one alarm. */
const SLACK = 25;
/** A probe less late than this keeps its place in the schedule, so that nodes which queue for a slot stay in step. */
export const ROUND_LENGTH = 500;
/** How long past its timeout a probe may be under way before the alarm looks again. */
const LEASE_MARGIN = 2 * ROUND_LENGTH;
/** Quick nodes are left enough slots to be probed, all of them, in this share of their interval. */
const BUSY_SHARE = 0.5;
/** A node leaves the quick lane when this many probes in a row were cut short. One may be chance. */
const CUTS_TO_LEAVE = 2;
/** Nodes that are on their way out get the most turns, since traffic still reaches them. */
const TURNS: readonly Lane[] = ["failing", "slow", "failing", "hung"];
/** While nodes keep falling due, all are checked this often for a verdict that changed their interval. */
const REVIEW_INTERVAL = 250;

/** After this long, the probe of a node that usually answers in `latency` has stalled. */
export const patienceFor = (latency: number): number => 2 * latency + 100;

export interface Step {
  start: NodeRecord;
  /** The probe that must end first, to free its slot. */
  cut?: NodeRecord;
}

/**
 * Which probe goes next. Slow and hung nodes share the slots that quick ones can spare, and a probe that stalls
 * gives way to a quick node that is due. The oldest slow probe always runs to its end, so every node gets a verdict.
 */
export class Schedule {
  readonly #active: ActiveChecks;
  readonly #slots: number;
  #nodes: readonly NodeRecord[] | undefined;
  #lanes = new Lanes();
  /** Oldest first. */
  readonly #running = new Map<string, Place & { sentAt: number }>();
  /** Filed at the next look, when the verdict has taken in their result. */
  #ended: NodeRecord[] = [];
  readonly #cuts = new Map<string, number>();
  /** Of the quick nodes that have answered: `load` is how many slots they keep busy. */
  readonly #quick = new Map<string, { latency: number; load: number }>();
  #total = { latency: 0, load: 0 };
  #turn = 0;
  #reviewedAt = 0;
  #needsReview = false;

  constructor(active: ActiveChecks, slots: number) {
    this.#active = active;
    this.#slots = slots;
  }

  /** Something other than a probe may have changed a verdict. */
  doubt(): void {
    this.#needsReview = true;
  }

  /** Brings the lanes up to date. It goes through all nodes only after `doubt`, or when given another list. */
  look(nodes: readonly NodeRecord[], now: number): void {
    for (const node of this.#ended.splice(0)) this.#file(node);
    if (nodes === this.#nodes) {
      const looksAgainSoon = this.#lanes.heads.some(({ lane, dueAt }) => lane === "quick" && dueAt <= now + SLACK);
      if (!this.#needsReview || (looksAgainSoon && now - this.#reviewedAt < REVIEW_INTERVAL)) return;
    }
    this.#needsReview = false;
    this.#reviewedAt = now;
    const isRight = ({ node, lane, dueAt }: Place) =>
      lane === this.#laneOf(node) && dueAt === probeDueAt(node, this.#active);
    if (nodes === this.#nodes && this.#lanes.places.every(isRight)) return;
    this.#nodes = nodes;
    this.#lanes = new Lanes();
    for (const node of nodes) if (!this.#running.has(node.id)) this.#file(node);
  }

  next(now: number): Step | undefined {
    const quick = this.#due("quick", now);
    const slow = [...this.#running.values()].filter((probe) => this.#stallsAt(probe) <= now);
    const isLate = quick && now - quick.dueAt > intervalOf(quick.node, this.#active) * BUSY_SHARE;
    const needed = Math.min(this.#quick.size, Math.floor(this.#total.load / BUSY_SHARE) + 1);
    const spare = isLate ? 1 : Math.max(1, this.#slots - needed);
    if (this.#running.size >= this.#slots) {
      const youngest = slow.length > spare ? slow.at(-1) : undefined;
      return quick && youngest && { start: quick.node, cut: youngest.node };
    }
    const turns = slow.length < spare ? [...TURNS.slice(this.#turn), ...TURNS] : [];
    const other = turns.map((lane) => this.#due(lane, now)).find((place) => place !== undefined);
    // With a single slot there is none to spare, and the lanes take turns by who has waited longer.
    const quickFirst = this.#slots === 1 && quick && other && quick.dueAt <= other.dueAt;
    const place = quickFirst ? quick : (other ?? quick);
    return place && { start: place.node };
  }

  /** For the node that `next` named, or one whose probe an earlier schedule began. */
  started(node: NodeRecord, sentAt: number): void {
    const waiting = this.#lanes.heads.find((place) => place.node === node);
    const place = waiting ?? this.#placeOf(node);
    if (waiting) this.#lanes.removeHead(place.lane);
    if (place.lane !== "quick") this.#turn = ([...TURNS, ...TURNS].indexOf(place.lane, this.#turn) + 1) % TURNS.length;
    this.#running.set(node.id, { ...place, sentAt });
  }

  ended(node: NodeRecord, how: "answered" | "cut"): void {
    this.#running.delete(node.id);
    if (how === "cut") this.#cuts.set(node.id, (this.#cuts.get(node.id) ?? 0) + 1);
    else this.#cuts.delete(node.id);
    this.#ended.push(node);
  }

  /** When a quick node that waits for a slot should be looked at again, though no probe has ended. */
  nextStallAt(now: number): number | undefined {
    if (!this.#due("quick", now)) return undefined;
    const times = [...this.#running.values()].map((probe) => this.#stallsAt(probe));
    const { node, dueAt } = this.#lanes.head("quick") as Place;
    times.push(dueAt + intervalOf(node, this.#active) * BUSY_SHARE + 1);
    const soonest = Math.min(...times.filter((time) => time > now));
    return Number.isFinite(soonest) ? soonest : undefined;
  }

  /** When to look again. A probe that ends prompts a look too; the times here hold if it is lost with the object. */
  nextLookAt(now: number): number {
    if (this.next(now)) return now;
    const leaseFrom = (since: number) => Math.max(since + this.#active.timeout * 1000, now) + LEASE_MARGIN;
    const running = [...this.#running.values()].map(({ node }) => {
      const dueAt = probeDueAt(node, this.#active);
      return dueAt > now + SLACK ? dueAt : leaseFrom(node.lastProbe?.startedAt ?? now);
    });
    return Math.min(
      ...running,
      ...this.#lanes.heads.map(({ dueAt }) => (dueAt > now + SLACK ? dueAt : leaseFrom(now))),
    );
  }

  #due(lane: Lane, now: number): Place | undefined {
    const head = this.#lanes.head(lane);
    return head && head.dueAt <= now + SLACK ? head : undefined;
  }

  /** A node that has never answered is held to its peers' latency. While none has answered, nothing stalls. */
  #stallsAt({ node, lane, sentAt }: Place & { sentAt: number }): number {
    if (lane !== "quick") return sentAt;
    const usual = this.#quick.size > 0 ? this.#total.latency / this.#quick.size : Number.POSITIVE_INFINITY;
    return sentAt + patienceFor(node.lastProbe?.latency ?? usual);
  }

  #laneOf(node: NodeRecord): Lane {
    const lane = laneOf(node, this.#active);
    return lane === "quick" && (this.#cuts.get(node.id) ?? 0) >= CUTS_TO_LEAVE ? "slow" : lane;
  }

  #placeOf(node: NodeRecord): Place {
    return { node, lane: this.#laneOf(node), dueAt: probeDueAt(node, this.#active) };
  }

  #file(node: NodeRecord): void {
    const place = this.#placeOf(node);
    this.#lanes.add(place);
    const latency = place.lane === "quick" ? node.lastProbe?.latency : undefined;
    const before = this.#quick.get(node.id) ?? { latency: 0, load: 0 };
    const after = { latency: latency ?? 0, load: (latency ?? 0) / intervalOf(node, this.#active) };
    if (typeof latency === "number") this.#quick.set(node.id, after);
    else this.#quick.delete(node.id);
    this.#total = {
      latency: this.#total.latency + after.latency - before.latency,
      load: Math.max(0, this.#total.load + after.load - before.load),
    };
  }
}
