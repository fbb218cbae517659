import { ConfigCache } from "../config/config-cache.ts";
import { SecretWatch } from "../config/secrets-store/read-ahead.ts";
import type { Background, Env } from "../env.ts";
import { keepCountedWhileSent } from "../http/held-reply.ts";
import { isolateBudget } from "../http/memory-budget.ts";
import { toResponse } from "../http/reply.ts";
import { Pools } from "../upstream/pools.ts";
import { arrivalOf } from "./arrival.ts";
import { Compiled, type Workshop } from "./compiled.ts";
import type { Plugins } from "./registry.ts";
import { serve } from "./serve.ts";
import { Steps } from "./steps.ts";

/** All that one isolate keeps between requests. It is plain data: nothing here belongs to a request. */
export class Isolate implements Workshop {
  readonly plugins: Plugins;
  steps: Steps;
  readonly pools = new Pools();
  readonly cache = new ConfigCache(() => Date.now());
  readonly #secrets = new SecretWatch(() => {
    this.steps = new Steps(this.plugins);
    this.#compiled = undefined;
  });
  #compiled: Compiled | undefined;

  constructor(plugins: Plugins) {
    this.plugins = plugins;
    this.steps = new Steps(plugins);
  }

  async proxy(request: Request, env: Env, background: Background): Promise<Response> {
    const arrival = arrivalOf(request, isolateBudget(env));
    const configuration = this.cache.peek(env, background) ?? (await this.cache.load(env));
    const reading = this.#secrets.follow(configuration, env, background);
    if (reading) await reading;
    if (this.#compiled?.configuration !== configuration)
      this.#compiled = new Compiled(configuration, this, env, this.#compiled);
    const reply = await serve(arrival, { compiled: this.#compiled, env, background });
    const { memory } = arrival.body;
    try {
      // The runtime neither reads nor cancels the body of a reply to HEAD.
      if (memory.isCounted && arrival.method !== "HEAD") keepCountedWhileSent(reply, memory);
      return toResponse(reply);
    } finally {
      memory.end();
    }
  }
}
