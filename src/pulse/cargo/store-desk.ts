import type { Ledger } from "../../config/store/ledger.ts";
import { type Env, hasRelays } from "../../env.ts";
import { Bookings } from "../../health/pacing.ts";
import { logProblem } from "../../support/log.ts";
import { Census } from "../census.ts";
import type { StoreAnswer, StorePulse } from "../contract.ts";
import { intervalOf } from "../settings.ts";

/** 200 booked calls a second, which leaves room for new isolates and the Admin API. */
const BOOKING_GAP = 5;
const REMINDER_INTERVAL = 3_600_000;

/** The store's end of the pulse. */
export class StoreDesk {
  readonly #census: Census;
  readonly #bookings = new Bookings(BOOKING_GAP);
  #remindAt: number;

  constructor(env: Env) {
    this.#census = new Census(intervalOf(env));
    this.#remindAt = hasRelays(env) ? Number.POSITIVE_INFINITY : 0;
  }

  answer({ held, load, interval }: StorePulse, ledger: Ledger, now: number): StoreAnswer {
    const changesNow = () => held.map((version) => (version ? ledger.changesSince(version, now) : "behind"));
    const { revision } = ledger;
    let changes = changesNow();
    // One of the versions was ahead of the store, which has made a revision to overtake it.
    if (ledger.revision !== revision) changes = changesNow();

    const advice = this.#census.count(load, now);
    if (advice.relays > 0 && now >= this.#remindAt) {
      this.#remindAt = now + REMINDER_INTERVAL;
      logProblem("relay_missing", { cause: "a fleet of this size is faster and cheaper with the RELAY binding" });
    }
    const { identity, mark } = ledger.header;
    return {
      version: { identity, revision: ledger.revision, mark },
      changes,
      snapshot: changes.includes("behind") ? ledger.snapshot() : undefined,
      advice,
      comeBackIn: interval === undefined ? undefined : this.#bookings.next(now, interval),
    };
  }
}
