import { keyOf } from "../../config/records.ts";
import type { Catalog } from "./catalog.ts";
import type { Conflict } from "./conflict.ts";
import { overshadows, type Route } from "./coverage.ts";
import { hostsOf } from "./destinations.ts";

const MOST_NAMED = 3;
/** Stands for the methods that no list can name, which only a route without `methods` takes. */
const ANY_METHOD = undefined;

const methodsOf = ({ value }: Route): (string | undefined)[] => (value.methods?.length ? value.methods : [ANY_METHOD]);
const takes = (route: Route, method: string | undefined) =>
  methodsOf(route).some((own) => own === ANY_METHOD || own === method);

/** The routes that between them take every request of this one. Empty when any request may be left to it. */
function shadowersOf(route: Route, catalog: Catalog): Route[] {
  const shadowers = new Set<Route>();
  for (const offer of catalog.offersOf(route)) {
    const rivals = catalog.offers.rivalsOf(offer);
    for (const method of methodsOf(route)) {
      const taker = rivals.find((rival) => takes(rival.route, method) && overshadows(rival, offer));
      if (!taker) return [];
      shadowers.add(taker.route);
    }
  }
  return [...shadowers];
}

export function shadowOver(route: Route, catalog: Catalog): Conflict[] {
  const shadowers = shadowersOf(route, catalog);
  if (shadowers.length === 0) return [];
  const names =
    shadowers.slice(0, MOST_NAMED).map(keyOf).join(", ") + (shadowers.length > MOST_NAMED ? " and others" : "");
  const cure = `give ${keyOf(route)} a higher priority, tell them apart by methods, hosts or vars, or delete one`;
  const parties = [route, ...shadowers].flatMap((party) => [
    { key: keyOf(party), path: [party.value.uris ? "uris" : "uri"] },
    hostsOf(party, catalog.configuration)?.party ?? [],
  ]);
  const message = `${keyOf(route)} is never reached: it is shadowed by ${names}, where all its requests go first; ${cure}`;
  return [{ parties: parties.flat(), message }];
}

/** The routes from which this one takes requests, and so may take all. */
export function overshadowedBy(route: Route, catalog: Catalog): Route[] {
  return catalog
    .offersOf(route)
    .flatMap((offer) => catalog.offers.rivalsOf(offer).filter((rival) => overshadows(offer, rival)))
    .map((rival) => rival.route);
}
