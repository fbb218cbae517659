import { DurableObject } from "cloudflare:workers";
import type { Env } from "../src/env.ts";
import type { PulseRequest, RelayApi } from "../src/pulse/contract.ts";
import { Relay as RelayLogic } from "../src/pulse/relay/relay.ts";

/** Takes the pulse of a share of one region's isolates. It has no storage and no alarm. */
export class Relay extends DurableObject<Env> implements RelayApi {
  readonly #relay = new RelayLogic(this.env, () => Date.now());

  pulse(request: PulseRequest) {
    return this.#relay.pulse(request, this.ctx);
  }
}
