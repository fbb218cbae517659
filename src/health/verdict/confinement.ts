import { latestOf, type Marks, type Surroundings } from "./recollection.ts";
import { FEW, type Mark, REQUEST_TRAITS, valuesOf } from "./traits.ts";

/** For this long, a good answer shows that a node is working. */
const FRESH = 5000;
/** For this long, good answers show that the fault lies with a request that has never worked on any node. */
export const MEMORY = 60_000;

type Trait = (typeof REQUEST_TRAITS)[number];

function having({ served, failed }: Marks, trait: Trait, value: number | undefined): Marks {
  const has = (mark: Mark) => mark[trait] === value;
  return { served: served.filter(has), failed: failed.filter(has) };
}

/** Other nodes have failed lately, and so has every one of them that has answered. */
function isFailingEverywhere({ served, failed }: Marks, now: number): boolean {
  const isFresh = ({ at }: Mark) => now - at < FRESH;
  const failing = new Set(failed.filter(isFresh).map(({ node }) => node));
  return failing.size > 0 && served.filter(isFresh).every(({ node }) => failing.has(node));
}

/** Whether the failure of requests with this value points at the node, and not at those requests. */
function pointsAtNode(seen: Surroundings, trait: Trait, value: number | undefined, now: number): boolean {
  const here = having(seen.own, trait, value);
  const elsewhere = having(seen.peers, trait, value);
  const [servedHere, servedElsewhere] = [latestOf(here.served), latestOf(elsewhere.served)];
  const workedAt = latestOf(seen.own.served);
  const failedWhileNodeWorked = here.failed.some(({ at }) => at > servedHere && at < workedAt);
  const failsElsewhere = latestOf(elsewhere.failed) > Math.max(servedElsewhere, now - MEMORY);
  if (failedWhileNodeWorked || failsElsewhere) return false;
  return here.served.length + elsewhere.served.length > 0 || !isFailingEverywhere(seen.peers, now);
}

function isConfinedBy(seen: Surroundings, trait: Trait, now: number): boolean {
  const failing = valuesOf(seen.run, trait);
  if (failing.has(undefined)) return false;
  if ([...failing].filter((value) => pointsAtNode(seen, trait, value, now)).length > 1) return false;

  const isOther = (mark: Mark) => mark[trait] !== undefined && !failing.has(mark[trait]);
  const served = [...seen.own.served, ...seen.peers.served];
  const hasNeverWorked = failing.size <= FEW && !served.some((mark) => failing.has(mark[trait]));
  return hasNeverWorked
    ? now - latestOf(served.filter(isOther)) < MEMORY
    : now - latestOf(seen.own.served.filter(isOther)) < FRESH;
}

/** Whether a node's run of failures belongs to some URLs or some clients, while it answers the others well. */
export function isConfined(seen: Surroundings, now: number): boolean {
  return seen.run.length === 0 || REQUEST_TRAITS.some((trait) => isConfinedBy(seen, trait, now));
}

/**
 * Many servers drop the connection on a request that is too large for them. So a large request that fails counts only
 * if the node has taken one as large, or if it has taken nothing and another node has.
 */
export function mayBeTooLarge({ bulk }: Mark, { own, peers }: Surroundings): boolean {
  if (!bulk) return false;
  const served = own.served.length > 0 ? own.served : peers.served;
  return !served.some((mark) => mark.bulk && mark.bulk.head >= bulk.head && mark.bulk.body >= bulk.body);
}
