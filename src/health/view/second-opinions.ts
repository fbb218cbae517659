import { BoundedMap } from "../../support/bounded-map.ts";
import { MEMORY } from "../verdict/confinement.ts";

const CASES_KEPT = 256;
/** Two, so that good and bad requests which take turns cannot each keep to a node of their own. */
const OPINIONS_NEEDED = 2;
/** Requests are not sent round a node for longer than this many that settle nothing. */
const MOST_ASKED = 4;

interface Case {
  openedAt: number;
  refusers: Set<string>;
  /** Since the last node joined the refusers. */
  served: number;
  asked: number;
}

/**
 * A function's 401, 403, 502 or 504 may be its answer to this request, or its platform's to every request. Only
 * another node can tell, so the next requests of the same kind go to one. A `kind` is what such requests share.
 */
export class SecondOpinions {
  readonly #cases = new BoundedMap<number, Case>(CASES_KEPT);
  #openUntil = 0;

  hasCases(now: number): boolean {
    return now < this.#openUntil;
  }

  /** Whether the refusal is the node's own: others have since served what it refuses. */
  refused(node: string, kind: number, now: number): boolean {
    const known = this.#caseOf(kind, now);
    if (known?.refusers.has(node)) return known.served >= OPINIONS_NEEDED;
    const openedAt = known?.openedAt ?? now;
    this.#cases.set(kind, { openedAt, refusers: new Set(known?.refusers).add(node), served: 0, asked: 0 });
    this.#openUntil = Math.max(this.#openUntil, openedAt + MEMORY);
    return false;
  }

  answered(node: string, kinds: readonly number[], isWell: boolean, now: number): void {
    for (const kind of kinds) {
      const known = this.#caseOf(kind, now);
      if (!known) continue;
      if (!known.refusers.has(node)) {
        known.asked++;
        if (isWell) known.served++;
      } else if (isWell) this.#cases.delete(kind);
    }
  }

  /** The nodes that a request of these kinds should not go to just now. */
  avoidedBy(kinds: readonly number[], now: number): string[] {
    return kinds.flatMap((kind) => {
      const known = this.#caseOf(kind, now);
      return known && known.served < OPINIONS_NEEDED && known.asked < MOST_ASKED ? [...known.refusers] : [];
    });
  }

  #caseOf(kind: number, now: number): Case | undefined {
    const known = this.#cases.get(kind);
    return known && now - known.openedAt < MEMORY ? known : undefined;
  }
}
