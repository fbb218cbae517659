import { remember } from "../../support/bounded-map.ts";
import type { Mark } from "./traits.ts";

const KEPT_PER_NODE = 16;
const KEPT_OF_ALL = 64;

/** Attempts that went well and attempts that failed, each list oldest first. */
export interface Marks {
  served: Mark[];
  failed: Mark[];
}

/** What was lately seen of one node, and of the others. */
export interface Surroundings {
  own: Marks;
  peers: Marks;
  /** Its failures since it last answered well. */
  run: Mark[];
}

const NO_MARKS: Marks = { served: [], failed: [] };

export const latestOf = (marks: readonly Mark[]): number =>
  marks.reduce((latest, { at }) => Math.max(latest, at), Number.NEGATIVE_INFINITY);

function keep(marks: Mark[], mark: Mark, most: number): void {
  if (marks.push(mark) > most) marks.shift();
}

/** The last few attempts on each node. Successes and failures are kept apart, so a burst of one leaves the other. */
export class Recollection {
  readonly #byNode = new Map<string, Marks>();
  readonly #all: Marks = { served: [], failed: [] };

  note(list: keyof Marks, mark: Mark): void {
    keep(remember(this.#byNode, mark.node, () => ({ served: [], failed: [] }))[list], mark, KEPT_PER_NODE);
    keep(this.#all[list], mark, KEPT_OF_ALL);
  }

  /** Whether the node's newest good answer is its first since a failure. */
  hasJustRallied(node: string): boolean {
    const { served, failed } = this.#byNode.get(node) ?? NO_MARKS;
    const failedAt = failed.at(-1)?.at;
    return failedAt !== undefined && failedAt >= (served.at(-2)?.at ?? 0) && failedAt <= (served.at(-1)?.at ?? 0);
  }

  retain(isKept: (node: string) => boolean): void {
    for (const node of this.#byNode.keys()) if (!isKept(node)) this.#byNode.delete(node);
  }

  /** Failures before `since`, when the node last came back, are no part of its run. */
  around(node: string, since: number): Surroundings {
    const own = this.#byNode.get(node) ?? NO_MARKS;
    const ofPeers = (marks: Mark[]) => marks.filter((mark) => mark.node !== node);
    const runStart = Math.max(since, latestOf(own.served));
    return {
      own,
      peers: { served: ofPeers(this.#all.served), failed: ofPeers(this.#all.failed) },
      run: own.failed.filter(({ at }) => at >= runStart),
    };
  }
}
