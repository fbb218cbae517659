import { FIRST_SPECIAL } from "../../routing/path-index.ts";
import { remember } from "../../support/bounded-map.ts";
import { conditionsOf, type Offer, type Route, shapeOf } from "./coverage.ts";

/** How many offers of one shelf are compared with a route. */
const COMPARED = 50;

export function offersOf(route: Route, hosts: readonly string[] | undefined): Offer[] {
  const { id, createdIndex: order, value } = route;
  const priority = value.priority ?? 0;
  if (value.status === 0) return [];
  return (hosts ?? [""]).flatMap((host) =>
    (value.uris ?? [value.uri as string]).map((pattern) => ({
      route,
      host,
      pattern,
      shape: shapeOf(pattern),
      priority,
      order,
      id,
    })),
  );
}

const siteOf = ({ host }: Offer) => (host === "*" ? "" : host);

/** An exact path, or the fixed text and a `*`. */
function stemOf({ pattern }: Offer): string {
  const fixedLength = pattern.search(FIRST_SPECIAL);
  return fixedLength === -1 ? pattern : shapeOf(`${pattern.slice(0, fixedLength)}*`);
}

const stemLabel = (offer: Offer) => `${siteOf(offer)} ${stemOf(offer)}`;
/** No host holds a line break, so these never equal a stem's label. */
const plainLabel = (offer: Offer, shape: string) => `${siteOf(offer)}\n${shape}\n`;
const twinLabel = (offer: Offer) => plainLabel(offer, offer.shape) + conditionsOf(offer.route).label;

/**
 * Finds the offers that compete with another, at a cost that does not depend on their number. Only those with the same
 * host and stem can. Past the first few of a stem, they are found by their whole pattern and conditions.
 */
export class Offers {
  readonly #shelves = new Map<string, Offer[]>();

  add(offer: Offer): void {
    if (this.#shelve(stemLabel(offer), offer) > COMPARED) this.#shelve(twinLabel(offer), offer);
  }

  delete(offer: Offer): void {
    for (const label of [stemLabel(offer), twinLabel(offer)]) {
      const shelf = this.#shelves.get(label) ?? [];
      const index = shelf.findIndex(
        ({ route, host, pattern }) => route === offer.route && host === offer.host && pattern === offer.pattern,
      );
      if (index !== -1) shelf.splice(index, 1);
      if (shelf.length === 0) this.#shelves.delete(label);
    }
  }

  rivalsOf(offer: Offer): Offer[] {
    const shelf = this.#shelves.get(stemLabel(offer)) ?? [];
    if (shelf.length <= COMPARED) return shelf;
    const labels = new Set([
      stemLabel(offer),
      twinLabel(offer),
      plainLabel(offer, offer.shape),
      plainLabel(offer, stemOf(offer)),
    ]);
    return [...labels].flatMap((label) => this.#shelves.get(label)?.slice(0, COMPARED) ?? []);
  }

  /** Gives the shelf's new length. */
  #shelve(label: string, offer: Offer): number {
    return remember(this.#shelves, label, (): Offer[] => []).push(offer);
  }
}
