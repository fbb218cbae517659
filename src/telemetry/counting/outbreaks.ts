import { BoundedMap, remember } from "../../support/bounded-map.ts";

const ROUTES_KEPT = 1000;
/** A route's errors belong to one outbreak until it has had none for this long. */
const QUIET_SPELL = 30_000;
/** The console takes fewer errors than this for background. */
const LEAST_ERRORS = 3;
/** In this long, a route that fails every request reaches the share of errors at which the console reports it. */
const ONSET = 2000;

interface Outbreak {
  errors: number;
  lastErrorAt: number;
  onsetEndsAt: number;
}

/** Finds the moment at which a route begins to fail. Only then are its counts worth an early call. */
export class Outbreaks {
  readonly #byRoute = new BoundedMap<string | undefined, Outbreak>(ROUTES_KEPT);

  /** Notes a 5xx, and says whether it belongs to the onset of an outbreak. */
  noteError(route: string | undefined, now: number): boolean {
    const outbreak = remember(this.#byRoute, route, () => ({ errors: 0, lastErrorAt: now, onsetEndsAt: 0 }));
    if (now - outbreak.lastErrorAt >= QUIET_SPELL) outbreak.errors = 0;
    outbreak.lastErrorAt = now;
    if (++outbreak.errors === LEAST_ERRORS) outbreak.onsetEndsAt = now + ONSET;
    return now < outbreak.onsetEndsAt;
  }
}
