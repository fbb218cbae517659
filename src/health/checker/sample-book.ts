import type { UpstreamNode } from "../../config/nodes.ts";
import { MEMORY } from "../verdict/confinement.ts";
import type { Sample } from "../verdict/outliers.ts";

const KEPT_PER_NODE = 200;
const KEPT_PER_PRIORITY = 600;
/** Bounds the memory of an upstream with many nodes. */
const KEPT_IN_ALL = 50_000;
/** A busy fleet is thinned to this, so that a node's samples span seconds and one pause does not fill them. */
const KEPT_PER_SECOND = 40;

interface Page {
  samples: Sample[];
  /** The samples of every node of this one's priority. A standby in another cloud is no peer of a primary. */
  tier: { samples: Sample[] };
  offered: { second: number; count: number; inSecondBefore: number };
}

/** The fleet's latest samples, for comparing nodes. They are kept in memory only: a restart costs a few seconds. */
export class SampleBook {
  readonly #pages = new Map<string, Page>();
  readonly #changed = new Set<string>();
  readonly #keptPerNode: number;

  constructor(nodes: readonly UpstreamNode[]) {
    this.#keptPerNode = Math.min(KEPT_PER_NODE, Math.floor(KEPT_IN_ALL / nodes.length));
    for (const peers of Map.groupBy(nodes, ({ priority }) => priority).values()) {
      const tier = { samples: [] };
      for (const { id } of peers)
        this.#pages.set(id, { samples: [], tier, offered: { second: 0, count: 0, inSecondBefore: 0 } });
    }
  }

  add(sample: Sample, now: number): void {
    const page = this.#pages.get(sample.node);
    if (!page) return;
    const second = Math.floor(now / 1000);
    const { offered } = page;
    if (offered.second !== second)
      page.offered = { second, count: 0, inSecondBefore: offered.second === second - 1 ? offered.count : 0 };
    const share = KEPT_PER_SECOND / Math.max(++page.offered.count, page.offered.inSecondBefore);
    if (share < 1 && Math.random() >= share) return;
    if (page.samples.push(sample) > this.#keptPerNode) page.samples.shift();
    if (page.tier.samples.push(sample) > KEPT_PER_PRIORITY) page.tier.samples.shift();
    this.#changed.add(sample.node);
  }

  /** A node that comes back starts afresh. */
  forget(node: string): void {
    const page = this.#pages.get(node);
    if (!page) return;
    page.samples = [];
    page.tier.samples = page.tier.samples.filter((sample) => sample.node !== node);
  }

  /** Each node that has new samples since the last call, with its own samples and its peers'. */
  takeChanged(now: number): { node: string; own: Sample[]; peers: Sample[] }[] {
    const nodes = [...this.#changed];
    this.#changed.clear();
    return nodes.map((node) => {
      const { samples, tier } = this.#pages.get(node) as Page;
      return {
        node,
        own: samples.filter(({ at }) => now - at < MEMORY),
        peers: tier.samples.filter((sample) => sample.node !== node),
      };
    });
  }
}
