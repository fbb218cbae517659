import { type CheckerReading, MOST_NAMED, type Outline, type Transition } from "../contract.ts";
import { type Api, messageOf } from "./api.ts";

export interface Reading {
  outline: Outline;
  /** Of all upstreams, as far back as the gateway's journal goes. */
  transitions: Transition[];
  health?: { time: number; reports: Map<string, CheckerReading> };
  /** Why the last poll failed. The rest is then from an earlier one. */
  problem?: string;
}

const TRANSITIONS_KEPT = 2000;
/** A node's way back in is not announced step by step, so a checker with such a node is read this often. */
const TROUBLE_INTERVAL = 10_000;
const RETRY_AFTER = 4000;
/** A poll waits this long for the checkers that it asked for, and then shows what it has. */
const PATIENCE = 500;

/** Each checker read is a billed call, so a larger fleet is swept less often. */
const sweepInterval = (checkers: number) => Math.min(Math.max(checkers, 5), 60) * 1000;
const identityOf = ({ upstream, node, time, to }: Transition) => `${upstream} ${node} ${time} ${to}`;
const isTroubled = ({ error, nodes }: CheckerReading) => error || nodes.some(({ status }) => status !== "healthy");

/** What a transition says of its node, for the time until its checker has answered. */
function afterTransition(report: CheckerReading, { node: id, to, cause, time }: Transition): CheckerReading {
  const nodes = report.nodes.map((node) => {
    const isNews = node.id === id && time > (node.lastChange?.time ?? 0) && !cause.startsWith("override");
    return isNews ? { ...node, status: to, override: null, lastChange: { time, cause }, holds: [] } : node;
  });
  return { ...report, nodes };
}

/**
 * Follows the gateway. One cheap call says which checkers have changed, and only those are read again.
 * A slow sweep of all makes up for news that was lost.
 */
export class Watch {
  readonly #api: Api;
  readonly #show: (reading: Reading) => void;
  #outline: Outline;
  #bookmark = "";
  #transitions: Transition[] = [];
  #heardAt = 0;
  readonly #problems: { news?: string; health?: string } = {};
  readonly #reports = new Map<string, CheckerReading>();
  /** Reads overlap, so each has a number, and a checker's report gives way only to a later one. */
  readonly #readIn = new Map<string, number>();
  #reads = 0;
  readonly #stale = new Set<string>();
  #hasSwept = false;
  #isSweeping = false;
  #sweepAt = 0;
  #troubleAt = 0;

  constructor(api: Api, outline: Outline, show: (reading: Reading) => void) {
    this.#api = api;
    this.#outline = outline;
    this.#show = show;
  }

  doubt(key: string): void {
    this.#stale.add(key);
  }

  /** Rejects when the gateway gave no news, after showing that. */
  async poll(withHealth: boolean): Promise<void> {
    try {
      await this.#readNews();
      this.#problems.news = undefined;
      if (withHealth) await Promise.race([this.#readHealth(), new Promise((done) => setTimeout(done, PATIENCE))]);
    } catch (error) {
      this.#problems.news = messageOf(error);
      throw error;
    } finally {
      this.#publish();
    }
  }

  async #readNews(): Promise<void> {
    const { revision, bookmark, changed, transitions } = await this.#api.news(this.#bookmark);
    if (revision !== this.#outline.revision) this.#adopt(await this.#api.outline());
    for (const key of changed) this.#stale.add(key);
    for (const transition of this.#bookmark ? transitions : []) {
      const report = this.#reports.get(transition.upstream);
      if (report) this.#reports.set(report.name, afterTransition(report, transition));
      if (report) this.#readIn.set(report.name, ++this.#reads);
    }
    if (transitions.length > 0) {
      const all = new Map([...this.#transitions, ...transitions].map((each) => [identityOf(each), each]));
      this.#transitions = [...all.values()].slice(-TRANSITIONS_KEPT);
    }
    this.#bookmark = bookmark;
    this.#heardAt = this.#api.now();
  }

  #adopt(outline: Outline): void {
    const earlier = new Map(this.#outline.upstreams.map((upstream) => [upstream.key, JSON.stringify(upstream)]));
    for (const upstream of outline.upstreams) {
      const mayHaveChecker = upstream.judgedBy !== "nothing" || this.#reports.has(upstream.key);
      if (mayHaveChecker && earlier.get(upstream.key) !== JSON.stringify(upstream)) this.#stale.add(upstream.key);
    }
    this.#outline = outline;
  }

  async #readHealth(): Promise<void> {
    const now = performance.now();
    if (!this.#isSweeping && (now >= this.#sweepAt || this.#stale.size > MOST_NAMED)) return this.#sweep();
    const troubled = now >= this.#troubleAt ? [...this.#reports.values()].filter(isTroubled) : [];
    if (troubled.length > 0) this.#troubleAt = now + TROUBLE_INTERVAL;
    const names = [...new Set([...this.#stale, ...troubled.map(({ name }) => name)])].slice(0, MOST_NAMED);
    for (const name of names) this.#stale.delete(name);
    if (names.length > 0) await this.#read(names);
  }

  async #sweep(): Promise<void> {
    this.#isSweeping = true;
    this.#sweepAt = Number.POSITIVE_INFINITY;
    this.#troubleAt = performance.now() + TROUBLE_INTERVAL;
    this.#stale.clear();
    await this.#read();
    this.#sweepAt = Math.min(this.#sweepAt, performance.now() + sweepInterval(this.#reports.size));
    this.#isSweeping = false;
  }

  /** Without names, all. */
  async #read(names?: string[]): Promise<void> {
    const read = ++this.#reads;
    try {
      const found = new Map((await this.#api.health(names)).map((report) => [report.name, report]));
      for (const name of names ?? new Set([...this.#reports.keys(), ...found.keys()])) {
        if ((this.#readIn.get(name) ?? 0) > read) continue;
        this.#readIn.set(name, read);
        const report = found.get(name);
        if (report) this.#reports.set(name, report);
        else this.#reports.delete(name);
      }
      this.#hasSwept ||= !names;
      if (!names) this.#problems.health = undefined;
    } catch (error) {
      this.#problems.health = messageOf(error);
      this.#sweepAt = Math.min(this.#sweepAt, performance.now() + RETRY_AFTER);
    }
    this.#publish();
  }

  #publish(): void {
    this.#show({
      outline: this.#outline,
      transitions: this.#transitions,
      health: this.#hasSwept ? { time: this.#heardAt, reports: new Map(this.#reports) } : undefined,
      problem: this.#problems.news ?? this.#problems.health,
    });
  }
}
