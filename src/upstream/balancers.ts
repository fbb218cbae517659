/** Live figures for one node in this isolate. They outlive edits to the upstream. */
export interface Load {
  inFlight: number;
  /** Milliseconds to the reply's headers, as a decaying average. */
  latency: number;
  measuredAt: number;
}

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
  hashKey: string;
  now: number;
}

/** Picks among the nodes of one priority. Every weight is above 0. */
export type Balancer<Node> = (choice: Choice<Node>) => Node | undefined;

/** The node that `failover` is on. It outlives edits to the upstream. */
export interface Stickiness {
  nodeId: string | undefined;
}

type BalancerFactory = <Node extends Candidate>(nodes: readonly Node[], stickiness: Stickiness) => Balancer<Node>;

const EWMA_DECAY = 10_000;
const randomBelow = (bound: number) => Math.floor(Math.random() * bound);

/** Smooth weighted round robin, from a random start so that cold isolates do not all begin with one node. */
export function weightedRotation<Item extends { weight: number }>(
  items: readonly Item[],
): (isEligible: (item: Item) => boolean) => Item | undefined {
  const slots = items.map((item) => ({ item, credit: 0 }));
  const next = (isEligible: (item: Item) => boolean) => {
    let total = 0;
    let best: (typeof slots)[number] | undefined;
    for (const slot of slots) {
      if (!isEligible(slot.item)) continue;
      slot.credit += slot.item.weight;
      total += slot.item.weight;
      if (!best || slot.credit > best.credit) best = slot;
    }
    if (best) best.credit -= total;
    return best?.item;
  };
  const cycle = items.reduce((sum, item) => sum + item.weight, 0);
  for (let turns = items.length > 1 ? randomBelow(Math.min(cycle, 100)) : 0; turns > 0; turns--) next(() => true);
  return next;
}

const roundrobin: BalancerFactory = (nodes) => {
  const next = weightedRotation(nodes);
  return ({ isEligible }) => next(isEligible);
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

/** FNV-1a. */
function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash;
}

/** MurmurHash3's finaliser, scaled to lie strictly between 0 and 1. */
function scatter(seed: number): number {
  let hash = Math.imul(seed ^ (seed >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (((hash ^ (hash >>> 16)) >>> 0) + 0.5) / 2 ** 32;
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

const decayOf = (load: Load, now: number) => Math.exp(-Math.max(0, now - load.measuredAt) / EWMA_DECAY);

export function recordLatency(load: Load, latency: number, now: number): void {
  const decay = decayOf(load, now);
  load.latency = load.latency * decay + latency * (1 - decay);
  load.measuredAt = now;
}

/** The faster of two random nodes. An unused node's figure fades, so a slow one is tried again in time. */
const ewma: BalancerFactory =
  (nodes) =>
  ({ isEligible, now }) => {
    const eligible = nodes.filter(isEligible);
    const first = randomBelow(eligible.length);
    const second = (first + 1 + randomBelow(eligible.length - 1)) % eligible.length;
    const pair = eligible.filter((_node, index) => index === first || index === second);
    return lowest(pair, randomBelow(2), isEligible, ({ load }) => load.latency * decayOf(load, now));
  };

/** Moves only when its node is marked unhealthy. A retry borrows the next node and moves nothing. */
const failover: BalancerFactory = (nodes, stickiness) => {
  let current = Math.max(
    0,
    nodes.findIndex((node) => node.id === stickiness.nodeId),
  );
  return ({ isFit, isEligible }) => {
    const home = lowest(nodes, current, isFit, () => 0);
    if (!home) return undefined;
    current = nodes.indexOf(home);
    stickiness.nodeId = home.id;
    return lowest(nodes, current, isEligible, () => 0);
  };
};

export const BALANCERS = { roundrobin, chash, least_conn: leastConnections, ewma, failover };
