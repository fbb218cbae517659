import { type Mark, valuesOf } from "./traits.ts";

/** An isolate that has been heard from within this long has traffic, and will soon say what it finds. */
const PATIENCE = 3000;
/** More accusers than this are believed however large the fleet is. */
const MOST_DISBELIEVED = 3;

/** An isolate that has traffic for the upstream. */
export interface Witness {
  isolate: number;
  place?: string | undefined;
}

export type HeardWitness = Witness & { heardAt: number };

function outnumberedUntil(trait: keyof Witness, run: readonly Mark[], witnesses: readonly HeardWitness[]): number {
  const accusers = valuesOf(run, trait);
  if (accusers.has(undefined) || accusers.size > MOST_DISBELIEVED) return 0;
  const others = witnesses.filter((witness) => witness[trait] !== undefined && !accusers.has(witness[trait]));
  const lastHeard = [...Map.groupBy(others, (witness) => witness[trait]).values()]
    .map((alike) => Math.max(...alike.map(({ heardAt }) => heardAt)))
    .sort((one, other) => other - one);
  const heardAt = lastHeard[accusers.size - 1];
  return heardAt === undefined ? 0 : heardAt + PATIENCE;
}

/**
 * A run of failures binds the fleet once more isolates have seen it than have not, and more data centres too.
 * Gives the time until which it does not, if nothing more is heard.
 */
export function disputedUntil(run: readonly Mark[], witnesses: readonly HeardWitness[]): number {
  return Math.max(outnumberedUntil("isolate", run, witnesses), outnumberedUntil("place", run, witnesses));
}
