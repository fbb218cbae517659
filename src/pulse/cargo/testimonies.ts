import type { Testimony, TrafficReport } from "../../health/contract.ts";
import { LONGEST_INTERVAL } from "../../health/pacing.ts";
import type { Witness } from "../../health/verdict/dispute.ts";
import type { Sample } from "../../health/verdict/outliers.ts";

/** In one call. One isolate's testimony always fits, and each of very many keeps at least one of both. */
const MOST_REPORTS = 512;
const MOST_SAMPLES = 512;
const MOST_WITNESSES = 64;

interface Statement {
  witness: Witness | undefined;
  reports: TrafficReport[];
  samples: Sample[];
  heardAt: number;
}

/** The most that one may keep for all to fit in `room`. Those who have less keep all they have. */
function fairShare(sizes: number[], room: number): number {
  let left = room;
  for (const [index, size] of sizes.sort((one, other) => one - other).entries()) {
    const share = Math.floor(left / (sizes.length - index));
    if (size > share) return Math.max(share, 1);
    left -= size;
  }
  return Number.POSITIVE_INFINITY;
}

/**
 * Keeps the newest of each node, in order, and a failure before a success that is as new.
 * Dropping a success from between two failures would make a run of them that never happened.
 */
function newestReports(reports: TrafficReport[], most: number): TrafficReport[] {
  if (reports.length <= most) return reports;
  const newer = new Map<string, number>();
  const ranked = reports.toReversed().map((report) => {
    const depth = newer.get(report.node) ?? 0;
    newer.set(report.node, depth + 1);
    return { report, rank: 2 * depth + Number(report.outcome === "success") };
  });
  ranked.sort((one, other) => one.rank - other.rank);
  const kept = new Set(ranked.slice(0, most).map(({ report }) => report));
  return reports.filter((report) => kept.has(report));
}

/** Keeps `most`, each with the same chance, so that error rates and latencies stay what they were. */
function someSamples(samples: Sample[], most: number): Sample[] {
  if (samples.length <= most) return samples;
  let wanted = most;
  return samples.filter((_, index) => Math.random() * (samples.length - index) < wanted && wanted-- > 0);
}

/** One of each place before a second of any. */
function variedWitnesses(witnesses: Witness[]): Witness[] {
  if (witnesses.length <= MOST_WITNESSES) return witnesses;
  return [...Map.groupBy(witnesses, ({ place }) => place).values()]
    .flatMap((alike) => alike.map((witness, rank) => ({ witness, rank })))
    .sort((one, other) => one.rank - other.rank)
    .slice(0, MOST_WITNESSES)
    .map(({ witness }) => witness);
}

/** What many isolates have seen of one upstream, merged. Its size does not grow with their traffic. */
export class Testimonies {
  #byIsolate = new Map<number | undefined, Statement>();
  #addedSinceThinning = 0;

  add({ reports, samples = [], witnesses: [witness] = [] }: Testimony, now: number): void {
    const earlier = this.#byIsolate.get(witness?.isolate);
    this.#byIsolate.set(witness?.isolate, {
      witness,
      reports: earlier?.reports.concat(reports) ?? reports,
      samples: earlier?.samples.concat(samples) ?? samples,
      heardAt: now,
    });
    this.#addedSinceThinning += 1 + reports.length + samples.length;
    if (this.#addedSinceThinning > 2 * (MOST_REPORTS + MOST_SAMPLES)) this.#thin(now);
  }

  /** Undefined when no isolate has had traffic. */
  take(now: number): Testimony | undefined {
    const statements = this.#thin(now);
    if (statements.length === 0) return undefined;
    this.#byIsolate = new Map();
    return {
      reports: statements.flatMap(({ reports }) => reports),
      samples: statements.flatMap(({ samples }) => samples),
      witnesses: variedWitnesses(statements.flatMap(({ witness }) => witness ?? [])),
    };
  }

  #thin(now: number): Statement[] {
    // What was seen before a long outage of the object says nothing of the nodes now.
    for (const [isolate, { heardAt }] of this.#byIsolate)
      if (now - heardAt > LONGEST_INTERVAL) this.#byIsolate.delete(isolate);
    const statements = [...this.#byIsolate.values()];
    const sizesOf = (part: "reports" | "samples") => statements.map((statement) => statement[part].length);
    const reportsEach = fairShare(sizesOf("reports"), MOST_REPORTS);
    const samplesEach = fairShare(sizesOf("samples"), MOST_SAMPLES);
    for (const statement of statements) {
      statement.reports = newestReports(statement.reports, reportsEach);
      statement.samples = someSamples(statement.samples, samplesEach);
    }
    this.#addedSinceThinning = 0;
    return statements;
  }
}
