import type { OutlierChecks } from "../../config/schemas/checks.ts";
import type { NodeHealth } from "./node-health.ts";
import { chanceOfWorse, type Share } from "./significance.ts";
import { type Mark, SOURCE_TRAITS, valuesOf } from "./traits.ts";

/** One attempt, drawn at random from an isolate's traffic. */
export interface Sample extends Mark {
  erred: boolean;
  /** Milliseconds to the reply's headers. */
  latency: number;
}

/** Nodes are compared up to twice a second, all day, so only a very unlikely difference will do. */
const SIGNIFICANCE = 1e-6;
/** Slowness shows in most of a node's answers, so fewer and fresher samples are enough. */
const LATENCY_SAMPLES = 64;
/** Milliseconds. A smaller difference is noise, whatever the ratio. */
const LEAST_SLOWNESS = 25;
/** With fewer samples left than this, and under a fifth of all, nothing can be said of them. */
const ENOUGH_LEFT = 8;

type IsBad = (sample: Sample) => boolean;

const shareOf = (samples: readonly Sample[], isBad: IsBad): Share => ({
  bad: samples.filter(isBad).length,
  of: samples.length,
});
const rateOf = ({ bad, of }: Share) => (of === 0 ? 0 : bad / of);
const medianOf = (samples: readonly Sample[]) =>
  samples.map(({ latency }) => latency).sort((one, other) => one - other)[samples.length >> 1] ?? 0;

/** The peers' samples from the time that the node's own cover. */
function during(own: readonly Sample[], peers: readonly Sample[]): Sample[] {
  const since = Math.min(...own.map(({ at }) => at));
  return peers.filter(({ at }) => at >= since);
}

/** Whether the node is like its peers once the URLs, clients or isolates that fare worst on it are left out. */
function isConfined(own: readonly Sample[], peers: readonly Sample[], isBad: IsBad): boolean {
  const usual = rateOf(shareOf(peers, isBad));
  const excess = (samples: readonly Sample[]) => rateOf(shareOf(samples, isBad)) - usual;
  return SOURCE_TRAITS.some((trait) => {
    const groups = [...Map.groupBy(own, (sample) => sample[trait])]
      .map(([value, samples]) => ({ value, ...shareOf(samples, isBad) }))
      .filter(({ value }) => value !== undefined)
      .sort((one, other) => other.bad - one.bad);
    const worst = groups.filter(({ bad, of }, rank) => rank === 0 || (bad > 1 && bad === of));
    const left = new Set(worst.map(({ value }) => value));
    const rest = own.filter((sample) => !left.has(sample[trait]));
    if (rest.length >= Math.min(ENOUGH_LEFT, own.length / 5)) return excess(rest) < excess(own) / 4;
    // The node gets little else, so it is to blame only if a peer does better with the same requests.
    const wellServed = valuesOf(
      peers.filter((sample) => !isBad(sample)),
      trait,
    );
    return left.size > 0 && ![...left].some((value) => wellServed.has(value));
  });
}

function isWorse(own: readonly Sample[], peers: readonly Sample[], isBad: IsBad, margin: number): boolean {
  const [its, theirs] = [shareOf(own, isBad), shareOf(peers, isBad)];
  const matters = rateOf(its) >= Math.max(rateOf(theirs) + margin, 2 * rateOf(theirs));
  return matters && chanceOfWorse(its, theirs) < SIGNIFICANCE && !isConfined(own, peers, isBad);
}

/** Says how a node stands out from its peers, or gives undefined if it does not. Samples are oldest first. */
export function findOutlier(own: readonly Sample[], all: readonly Sample[], checks: OutlierChecks): string | undefined {
  const erred: IsBad = (sample) => sample.erred;
  const peers = during(own, all);
  if (isWorse(own, peers, erred, checks.error_margin_percent / 100)) {
    const percent = (samples: readonly Sample[]) => Math.round(100 * rateOf(shareOf(samples, erred)));
    return `${percent(own)}% errors against ${percent(peers)}%`;
  }

  const answers = own.filter((sample) => !sample.erred).slice(-LATENCY_SAMPLES);
  const theirAnswers = during(answers, all).filter((sample) => !sample.erred);
  const usual = medianOf(theirAnswers);
  const limit = Math.max(usual * checks.latency_factor, usual + LEAST_SLOWNESS);
  const isSlow = isWorse(answers, theirAnswers, ({ latency }) => latency > limit, 0.5);
  return isSlow ? `${Math.round(medianOf(answers))} ms against ${Math.round(usual)} ms` : undefined;
}

/** A node's strikes once it has gone out again. A spell of health as long as the longest ejection clears them. */
export function nextStrike({ outliers, recoveredAt }: NodeHealth, checks: OutlierChecks, now: number): number {
  return now - recoveredAt < checks.max_ejection_time * 1000 ? outliers.strikes + 1 : 1;
}

export function ejectionLength(strikes: number, checks: OutlierChecks): number {
  return Math.min(checks.ejection_time * 2 ** (strikes - 1), checks.max_ejection_time) * 1000;
}

/** How many nodes may be out, for whatever reason, before outliers are left in. */
export function mostOut(nodeCount: number, checks: OutlierChecks): number {
  return nodeCount < 2 ? 0 : Math.max(1, Math.floor((nodeCount * checks.max_ejected_percent) / 100));
}
