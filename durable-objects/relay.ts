import { DurableObject } from "cloudflare:workers";
import type { Env } from "../src/env.ts";
import type { PulseRequest, RelayApi } from "../src/pulse/contract.ts";
import { Relay as RelayLogic } from "../src/pulse/relay/relay.ts";
import type { Batch, TotalsApi, TrafficQuery } from "../src/telemetry/totals/contract.ts";
import { Totals } from "../src/telemetry/totals/totals.ts";

/**
 * Takes the pulse of a share of one region's isolates, with no storage. The object named `totals` takes no pulse, and
 * stores the fleet's counts: it is of this class so that a project has one class to add, not two.
 */
export class Relay extends DurableObject<Env> implements RelayApi, TotalsApi {
  readonly #relay = new RelayLogic(this.env, () => Date.now());
  #totals: Totals | undefined;

  pulse(request: PulseRequest) {
    return this.#relay.pulse(request, this.ctx);
  }

  async addCounts(batch: Batch) {
    this.#openTotals().add(batch, this.ctx);
  }

  async traffic(query: TrafficQuery) {
    return this.#openTotals().traffic(query);
  }

  async metrics() {
    return this.#openTotals().metrics();
  }

  #openTotals(): Totals {
    this.#totals ??= new Totals(this.ctx.storage, () => Date.now());
    return this.#totals;
  }
}
