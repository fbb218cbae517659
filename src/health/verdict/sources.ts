import { type Traits, valuesOf } from "./traits.ts";

/** Where evidence from traffic came from. It is kept for the operator, and decides nothing. */
export interface Sources {
  isolates: number;
  /** Their data centres. */
  places: string[];
  /** How many isolates had traffic for the upstream, where that is known. */
  outOf?: number | undefined;
}

const PLACES_KEPT = 32;

export function sourcesOf(marks: readonly Traits[], witnesses?: readonly Traits[]): Sources {
  const isolatesIn = (all: readonly Traits[]) => [...valuesOf(all, "isolate")].filter((id) => id !== undefined).length;
  // A request that comes without `cf` gives an empty name.
  const places = [...valuesOf(marks, "place")].flatMap((place) => place || []);
  return {
    isolates: isolatesIn(marks),
    places: places.sort().slice(0, PLACES_KEPT),
    outOf: witnesses && isolatesIn([...marks, ...witnesses]),
  };
}
