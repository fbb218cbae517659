import { ConfigCache } from "../config/config-cache.ts";
import type { Configuration } from "../config/configuration.ts";
import { SecretWatch } from "../config/secrets-store/read-ahead.ts";
import type { Background, Env } from "../env.ts";
import { keepCountedWhileSent } from "../http/held-reply.ts";
import { isolateBudget } from "../http/memory-budget.ts";
import { toResponse } from "../http/reply.ts";
import { regionOf } from "../pulse/client.ts";
import { Pulse } from "../pulse/pulse.ts";
import { Pools } from "../upstream/pools.ts";
import { type Arrival, arrivalOf } from "./arrival.ts";
import { Compiled, type Workshop } from "./compiled.ts";
import { type Host, RequestContext } from "./context.ts";
import { replyToError } from "./failures.ts";
import { likelyPoolOf } from "./likely-pool.ts";
import type { Plugins } from "./registry.ts";
import { serve } from "./serve.ts";
import { Steps } from "./steps.ts";

/** All that one isolate keeps between requests. It is plain data: nothing here belongs to a request. */
export class Isolate implements Workshop {
  readonly plugins: Plugins;
  steps: Steps;
  readonly pools = new Pools((env) => this.#pulseOf(env).carrierFor);
  readonly cache = new ConfigCache(() => Date.now());
  readonly #secrets = new SecretWatch(() => {
    this.steps = new Steps(this.plugins);
    this.#compiled = undefined;
  });
  #pulse: Pulse | undefined;
  #compiled: Compiled | undefined;

  constructor(plugins: Plugins) {
    this.plugins = plugins;
    this.steps = new Steps(plugins);
  }

  async proxy(request: Request, env: Env, background: Host): Promise<Response> {
    const startedAt = Date.now();
    const pulse = this.#pulseOf(env, request);
    let arrival: Arrival;
    let compiled: Compiled;
    try {
      arrival = arrivalOf(request, isolateBudget(env));
      const configuration =
        pulse.configuration(background) ??
        (await pulse.awaitConfiguration(arrival, background, (held) =>
          this.#likelyLink(held, arrival, env, background),
        ));
      const reading = this.#secrets.follow(configuration, env, background);
      if (reading) await reading;
      compiled = this.#compile(configuration, env);
    } catch (error) {
      // Uncounted, an isolate that has no configuration would look idle while it fails every request.
      const refusal = replyToError(error);
      const served = { routeId: undefined, status: refusal.status, startedAt, attempts: [] };
      pulse.traffic?.countRequest(served, undefined, background, Date.now());
      return toResponse(refusal);
    }
    const reply = await serve(arrival, { compiled, env, background, traffic: pulse.traffic });
    const { memory } = arrival.body;
    try {
      // The runtime neither reads nor cancels the body of a reply to HEAD.
      if (memory.isCounted && arrival.method !== "HEAD") keepCountedWhileSent(reply, memory);
      return toResponse(reply);
    } finally {
      memory.end();
    }
  }

  #pulseOf(env: Env, request?: Request): Pulse {
    this.#pulse ??= new Pulse(this.cache, env, regionOf(request?.cf), () => Date.now());
    return this.#pulse;
  }

  #compile(configuration: Configuration, env: Env): Compiled {
    if (this.#compiled?.configuration !== configuration)
      this.#compiled = new Compiled(configuration, this, env, this.#compiled);
    return this.#compiled;
  }

  async #likelyLink(held: Configuration, arrival: Arrival, env: Env, background: Background) {
    await this.#secrets.follow(held, env, background);
    const context = new RequestContext(arrival, { compiled: this.#compile(held, env), env, background });
    return likelyPoolOf(context)?.health?.link;
  }
}
