import { type Mark, valuesOf } from "./traits.ts";

/** More accusers than this are believed however large the fleet is. */
const MOST_DISBELIEVED = 3;

/** An isolate that has traffic for the upstream. */
export interface Witness {
  isolate: number;
  place?: string | undefined;
  /** When it last gave testimony before this. */
  spokeAt?: number | undefined;
  /** Milliseconds between its reports. Absent means a second. */
  interval?: number | undefined;
}

export type HeardWitness = Witness & { heardAt: number };

/** An isolate that has been heard from within this long has traffic, and will soon say what it finds. */
export const patienceFor = ({ interval = 0 }: Witness): number => 3 * Math.max(1000, interval);

function outnumberedUntil(
  trait: "isolate" | "place",
  run: readonly Mark[],
  witnesses: readonly HeardWitness[],
): number {
  const accusers = valuesOf(run, trait);
  if (accusers.has(undefined) || accusers.size > MOST_DISBELIEVED) return 0;
  const others = witnesses.filter((witness) => witness[trait] !== undefined && !accusers.has(witness[trait]));
  const awaitedUntil = [...Map.groupBy(others, (witness) => witness[trait]).values()]
    .map((alike) => Math.max(...alike.map((witness) => witness.heardAt + patienceFor(witness))))
    .sort((one, other) => other - one);
  return awaitedUntil[accusers.size - 1] ?? 0;
}

/**
 * A run of failures binds the fleet once more isolates have seen it than have not, and more data centres too.
 * Gives the time until which it does not, if nothing more is heard.
 */
export function disputedUntil(run: readonly Mark[], witnesses: readonly HeardWitness[]): number {
  return Math.max(outnumberedUntil("isolate", run, witnesses), outnumberedUntil("place", run, witnesses));
}
