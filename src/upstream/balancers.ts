import { hashText, scatter } from "../support/hash.ts";
import type { Load } from "./load.ts";

export interface Candidate {
  id: string;
  weight: number;
  load: Load;
}

export interface Choice<Node> {
  /** Health permits the node. */
  isFit(node: Node): boolean;
  /** It is fit, and this request has not tried it. */
  isEligible(node: Node): boolean;
  /** Set when slow start may be holding a node below its weight. */
  weightOf: ((node: Node) => number) | undefined;
  /** The nodes on which the fleet's `failover` sits, when the fleet has a say. */
  leaders: ReadonlySet<string> | undefined;
  hashKey: string;
  now: number;
}

/** Picks among the nodes of one tier. Every weight is above 0. */
export type Balancer<Node> = (choice: Choice<Node>) => Node | undefined;

/** The node that `failover` is on in one tier. */
export interface Stickiness {
  nodeId: string | undefined;
}

type BalancerFactory = <Node extends Candidate>(nodes: readonly Node[], stickiness: Stickiness) => Balancer<Node>;

/** Bounds the work of a rotation's random start, in turns times items. */
const STARTING_EFFORT = 10_000;
const randomBelow = (bound: number) => Math.floor(Math.random() * bound);
const ownWeight = (item: { weight: number }) => item.weight;

/**
 * Smooth weighted round robin, from a random start so that cold isolates do not all begin with one item.
 * Weights may change between turns, and no item loses its place by that.
 */
export function weightedRotation<Item extends { weight: number }>(
  items: readonly Item[],
): (isEligible: (item: Item) => boolean, weightOf?: (item: Item) => number) => Item | undefined {
  const slots = items.map((item) => ({ item, weight: 0, credit: 0 }));
  let hasStarted = items.length < 2;

  const turn = (total: number) => {
    // Each turn hands out about 1, or credit earned beside a huge weight would take ages to spend without it.
    // A power of two keeps the sums exact.
    const scale = 2 ** -Math.ceil(Math.log2(total));
    let best: (typeof slots)[number] | undefined;
    for (const slot of slots) {
      if (slot.weight === 0) continue;
      slot.credit += slot.weight * scale;
      if (!best || slot.credit > best.credit) best = slot;
    }
    if (best) best.credit -= total * scale;
    return best?.item;
  };

  const start = (total: number) => {
    hasStarted = true;
    const cycle = slots.every(({ weight }) => Number.isInteger(weight)) ? total : Number.POSITIVE_INFINITY;
    const mostTurns = Math.max(100, STARTING_EFFORT / slots.length);
    for (let turns = randomBelow(Math.min(cycle, mostTurns)); turns > 0; turns--) turn(total);
  };

  return (isEligible, weightOf = ownWeight) => {
    let total = 0;
    for (const slot of slots) {
      slot.weight = isEligible(slot.item) ? weightOf(slot.item) : 0;
      total += slot.weight;
    }
    if (total === 0) return undefined;
    if (!hasStarted) start(total);
    return turn(total);
  };
}

const roundrobin: BalancerFactory = (nodes) => {
  const next = weightedRotation(nodes);
  return ({ isEligible, weightOf }) => next(isEligible, weightOf);
};

function lowest<Node>(
  nodes: readonly Node[],
  start: number,
  isEligible: (node: Node) => boolean,
  score: (node: Node, index: number) => number,
) {
  let best: Node | undefined;
  let bestScore = Number.POSITIVE_INFINITY;
  for (let step = 0; step < nodes.length; step++) {
    const index = (start + step) % nodes.length;
    const node = nodes[index] as Node;
    const nodeScore = isEligible(node) ? score(node, index) : Number.POSITIVE_INFINITY;
    if (nodeScore < bestScore) [best, bestScore] = [node, nodeScore];
  }
  return best;
}

/** Weighted rendezvous hashing: like a ring it moves only a missing node's keys, and it needs no table of points. */
const chash: BalancerFactory = (nodes) => {
  const seeds = nodes.map((node) => scatter(hashText(node.id)) * 2 ** 32);
  return ({ isEligible, hashKey }) => {
    const key = hashText(hashKey);
    return lowest(
      nodes,
      0,
      isEligible,
      (node, index) => -Math.log(scatter(key ^ (seeds[index] as number))) / node.weight,
    );
  };
};

const leastConnections: BalancerFactory = (nodes) => {
  let turn = randomBelow(nodes.length);
  return ({ isEligible }) => lowest(nodes, turn++, isEligible, (node) => (node.load.inFlight + 1) / node.weight);
};

/** The cheaper of two random nodes. */
const ewma: BalancerFactory =
  (nodes) =>
  ({ isEligible, now }) => {
    const eligible = nodes.filter(isEligible);
    const first = randomBelow(eligible.length);
    const second = (first + 1 + randomBelow(eligible.length - 1)) % eligible.length;
    const pair = eligible.filter((_node, index) => index === first || index === second);
    return lowest(pair, randomBelow(2), isEligible, ({ load }) => load.draw(now));
  };

/**
 * Sits on the fleet's leader. With no word from the fleet it moves by itself, when its node is marked unhealthy.
 * Otherwise a request that cannot use that node borrows the next, and moves nothing.
 */
const failover: BalancerFactory = (nodes, stickiness) => {
  const firstFrom = (nodeId: string | undefined, isUsable: (node: (typeof nodes)[number]) => boolean) => {
    const start = nodes.findIndex((node) => node.id === nodeId);
    return lowest(nodes, Math.max(0, start), isUsable, () => 0);
  };
  return ({ isFit, isEligible, leaders }) => {
    stickiness.nodeId = leaders
      ? nodes.find((node) => leaders.has(node.id))?.id
      : (firstFrom(stickiness.nodeId, isFit)?.id ?? stickiness.nodeId);
    return firstFrom(stickiness.nodeId, isEligible);
  };
};

export const BALANCERS = { roundrobin, chash, least_conn: leastConnections, ewma, failover };
