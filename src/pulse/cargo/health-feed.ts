import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { healthObject } from "../../health/client.ts";
import type { HealthParcel } from "../../health/view/link.ts";
import { describeError, logProblem } from "../../support/log.ts";
import type { Notice } from "../contract.ts";
import { Booking, type Feed, type Station } from "../feed.ts";
import type { Turn } from "../line.ts";
import { Testimonies } from "./testimonies.ts";

/** Carries what isolates saw of one upstream to its health object, and brings back the verdict. */
export class HealthFeed implements Feed<HealthParcel, never> {
  notice: Notice | undefined;
  readonly #station: Station;
  readonly #name: string;
  readonly #testimonies = new Testimonies();
  readonly #booking = new Booking();
  #settings: CheckerSettings | undefined;

  constructor(station: Station, name: string) {
    this.#station = station;
    this.#name = name;
  }

  add({ settings, testimony }: HealthParcel): void {
    if (settings && settings.revision > (this.#settings?.revision ?? -1)) this.#settings = settings;
    if (testimony) this.#testimonies.add(testimony, this.#station.now());
  }

  async call(): Promise<Turn> {
    const at = this.#station.now();
    const settings = this.#settings;
    this.#settings = undefined;
    const { comeBackIn, ...body } = await healthObject(this.#station.env, this.#name).sync({
      ...(this.#testimonies.take(at) ?? { reports: [], isOnlyLooking: true }),
      ...(settings && { settings }),
      interval: this.#booking.recent(at),
    });
    // A call that was given up can still be answered, after a later one.
    if (at >= (this.notice?.at ?? 0)) this.notice = { body, at };
    return this.#booking.take(comeBackIn, this.#station);
  }

  onFailure(error: unknown): void {
    logProblem("health_sync_failed", { upstream: this.#name, cause: describeError(error) });
  }
}
