import type { Failure } from "./machine.ts";
import { latestOf, type Marks, type Surroundings } from "./recollection.ts";
import { FEW, type Mark, REQUEST_TRAITS, valuesOf } from "./traits.ts";

/** For this long, a good answer shows that a node is working. */
const FRESH = 5000;
/** For this long, good answers show that the fault lies with a request that has never worked on any node. */
export const MEMORY = 60_000;
/** A run of failures that chance would give less often than this is the node's own. */
const LEAST_CHANCE = 1e-6;
/** A URL with more than this share of a node's good answers is its main work. */
const MAIN_SHARE = 0.7;

type Trait = (typeof REQUEST_TRAITS)[number];

function having({ served, failed }: Marks, trait: Trait, value: number | undefined): Marks {
  const has = (mark: Mark) => mark[trait] === value;
  return { served: served.filter(has), failed: failed.filter(has) };
}

/** The share of attempts that failed after `since`. Good answers are forgotten sooner, so it goes back no further than they do. */
function failureRate({ served, failed }: Marks, since: number): number {
  const from = Math.max(since, Math.min(served[0]?.at ?? since, latestOf(failed)));
  const good = served.reduce((sum, { at, times = 1 }) => (at >= from ? sum + times : sum), 0);
  const bad = failed.filter(({ at }) => at >= from).length;
  return bad === 0 ? 0 : bad / (good + bad);
}

/** Whether requests that fail anywhere are common enough for this run to be a chance meeting of them. */
function isUsualRun({ own, peers, run }: Surroundings, trait: Trait, now: number): boolean {
  const since = now - FRESH;
  const nodesIn = (marks: Mark[]) => new Set(marks.filter(({ at }) => at >= since).map(({ node }) => node));
  const [serving, failing] = [nodesIn(peers.served), nodesIn(peers.failed)];
  if ([...serving].some((node) => !failing.has(node))) return false;
  // A node that takes all the traffic can be compared only with itself.
  const earlier = { served: own.served, failed: own.failed.filter((mark) => !run.includes(mark)) };
  const usual = failing.size === 0 && trait === "endpoint" ? earlier : peers;
  const rate = Math.max(failureRate(usual, since), failureRate(peers, (run[0] as Mark).at));
  return rate ** run.length > LEAST_CHANCE;
}

/** What the requests with one value of a trait say about a node that fails them. */
type Reading = "fails-elsewhere" | "failed-before" | "unknown" | "has-worked";

function readingOf(seen: Surroundings, trait: Trait, value: number | undefined, now: number): Reading {
  const here = having(seen.own, trait, value);
  const elsewhere = having(seen.peers, trait, value);
  if (latestOf(elsewhere.failed) > Math.max(latestOf(elsewhere.served), now - MEMORY)) return "fails-elsewhere";
  const [servedHere, workedAt] = [latestOf(here.served), latestOf(seen.own.served)];
  if (here.failed.some(({ at }) => at > servedHere && at < workedAt)) return "failed-before";
  return here.served.length + elsewhere.served.length > 0 ? "has-worked" : "unknown";
}

function isConfinedBy(seen: Surroundings, trait: Trait, now: number): boolean {
  const failing = valuesOf(seen.run, trait);
  if (failing.has(undefined)) return false;
  // What became of older values on other nodes may have been forgotten.
  const readings = [...failing].slice(-FEW - 1).map((value) => readingOf(seen, trait, value, now));
  const isUsual = readings.includes("unknown") && isUsualRun(seen, trait, now);
  const againstNode = readings.filter((reading) => reading === "has-worked" || (reading === "unknown" && !isUsual));
  if (againstNode.length > 1) return false;

  const isOther = (mark: Mark) => mark[trait] !== undefined && !failing.has(mark[trait]);
  const served = [...seen.own.served, ...seen.peers.served];
  const isFew = failing.size <= FEW;
  // A standby gets only the retries of what fails everywhere, so its peers' good answers must speak for it.
  const worksNowhere =
    readings.every((reading) => reading === "fails-elsewhere") ||
    (isFew && !served.some((mark) => failing.has(mark[trait])));
  const answeredAt = latestOf((worksNowhere ? served : seen.own.served).filter(isOther));
  return now - answeredAt < (worksNowhere && isFew ? MEMORY : FRESH);
}

/** The node has stopped answering the URL that was nearly all its work, and its peers have not. */
function failsMainUrl({ own, peers, run }: Surroundings): boolean {
  const { url, at } = run[0] as Mark;
  const elsewhere = having(peers, "url", url);
  const isMain = having(own, "url", url).served.length > MAIN_SHARE * own.served.length;
  return isMain && elsewhere.failed.length === 0 && elsewhere.served.some((mark) => mark.at > at);
}

/** Whether a node's run of failures belongs to some URLs or some clients, while it answers the others well. */
export function isConfined(seen: Surroundings, now: number): boolean {
  if (seen.run.length === 0) return true;
  if (failsMainUrl(seen)) return isConfinedBy(seen, "client", now);
  return REQUEST_TRAITS.some((trait) => isConfinedBy(seen, trait, now));
}

/** Whether a run is all of one URL, which no peer has had since, though they answer others. Retries will tell. */
export function awaitsPeers({ peers, run }: Surroundings): boolean {
  const [first] = run;
  if (first?.url === undefined || valuesOf(run, "url").size > 1) return false;
  const { served, failed } = having(peers, "url", first.url);
  return peers.served.length > served.length && latestOf([...served, ...failed]) < first.at;
}

/** Whether a node that is working has since failed each of these URLs too, and no node has served one. */
export function clears({ own, peers }: Surroundings, failures: readonly Mark[]): boolean {
  const since = failures[0]?.at ?? 0;
  const urlsIn = (marks: Mark[]) => new Set(marks.flatMap(({ at, url }) => (at >= since && url ? [url] : [])));
  const workedAt = latestOf(own.served);
  const failed = urlsIn(own.failed.filter(({ at }) => at <= workedAt));
  const served = urlsIn([...own.served, ...peers.served]);
  return failures.length > 0 && failures.every(({ url }) => url && failed.has(url) && !served.has(url));
}

/**
 * Many servers drop the connection on a request that is too large for them. So a large request that fails counts only
 * if the node has taken one as large, or if it has taken nothing and another node has. Where nothing has been served
 * at all, only a dropped connection is put down to size.
 */
export function mayBeTooLarge({ bulk }: Mark, failure: Failure, { own, peers }: Surroundings): boolean {
  if (!bulk) return false;
  const served = own.served.length > 0 ? own.served : peers.served;
  if (served.length === 0) return failure === "tcp_failure";
  return !served.some((mark) => mark.bulk && mark.bulk.head >= bulk.head && mark.bulk.body >= bulk.body);
}
