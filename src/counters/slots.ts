import { nanoid } from "nanoid";
import { BoundedMap, remember } from "../support/bounded-map.ts";
import { type CounterApi, SLOT_LIFE, type Slot } from "./terms.ts";

/** The request that wants a slot. */
export interface Occupant {
  onEnd(listener: () => Promise<void>): void;
}

export type ObjectCaller = <Answer>(send: (object: CounterApi) => Promise<Answer>) => Promise<Answer>;

const RENEW_EVERY = SLOT_LIFE / 3;
const KEPT = { keys: 5000, ticketsOfKey: 64 };

/** Slots whose return is on its way. A client's next request can overtake that, so it brings the news itself. */
const leaving = new BoundedMap<string, BoundedMap<string, true>>(KEPT.keys);

async function vacate(call: ObjectCaller, name: string, slot: Slot, after: Promise<unknown>): Promise<void> {
  const tickets = remember(leaving, name, () => new BoundedMap<string, true>(KEPT.ticketsOfKey));
  tickets.set(slot.ticket, true);
  try {
    await after;
    await call((object) => object.vacate(slot));
  } finally {
    tickets.delete(slot.ticket);
    if (tickets.size === 0 && leaving.get(name) === tickets) leaving.delete(name);
  }
}

/** Takes a slot for as long as the request lasts. The timer is the request's own, so renewals end when that is lost. */
export async function holdSlot(call: ObjectCaller, request: Occupant, name: string, key: string, most: number) {
  const slot = { key, ticket: nanoid(12) };
  const vacated = [...(leaving.get(name)?.keys() ?? [])];
  const taking = call((object) => object.occupy({ ...slot, most, vacated }));
  // A call that failed may have taken a slot all the same.
  const mayHold = taking.then((position) => position !== undefined).catch(() => true);
  /** Calls go one after another, or a late renewal could restore a slot that had been given back. */
  let latest: Promise<unknown> = mayHold;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let hasEnded = false;
  request.onEnd(async () => {
    hasEnded = true;
    if (timer !== undefined) clearTimeout(timer);
    if (await mayHold) await vacate(call, name, slot, latest);
  });

  const renewLater = () => {
    if (hasEnded) return;
    timer = setTimeout(() => {
      latest = call((object) => object.renew(slot)).then(renewLater, renewLater);
    }, RENEW_EVERY);
  };

  const position = await taking;
  if (position !== undefined) renewLater();
  return position;
}
