import type { ConfigCache } from "../config/config-cache.ts";
import type { Configuration } from "../config/configuration.ts";
import type { Region } from "../config/schemas/active-checks.ts";
import { type Background, type Env, hasRelays } from "../env.ts";
import type { Carrier, HealthLink } from "../health/view/link.ts";
import { TrafficCounter } from "../telemetry/counting/counter.ts";
import { Channel, type Network } from "./isolate/channel.ts";
import { ConfigLink, PATIENCE } from "./isolate/config-link.ts";
import { Heartbeat } from "./isolate/heartbeat.ts";
import { Placement } from "./isolate/placement.ts";
import { intervalOf } from "./settings.ts";

/** A request that has waited this long for the configuration asks for its verdict too. Most answers come sooner. */
const LOOK_AHEAD_AFTER = 50;

function networkOf(env: Env, region: Region, now: () => number): Network {
  const interval = intervalOf(env);
  const placement = new Placement(hasRelays(env));
  let calls = 0;
  return {
    env,
    interval,
    isShared: false,
    now,
    placement,
    heartbeat: new Heartbeat({ env, region, interval, placement, now }),
    countCall: () => void calls++,
    takeLoad() {
      // One of the calls is the one to the store that takes this load.
      const parcels = Math.max(calls - 1, 0);
      calls = 0;
      return { region, beats: 1, parcels };
    },
    hear: (advice) => placement.follow(advice, now()),
  };
}

function trafficCounterOn(network: Network): TrafficCounter {
  const counter = new TrafficCounter((urgency, background, now) => channel.send(urgency, background, now));
  const channel = new Channel({ kind: "traffic", name: "" }, { pack: () => counter.take(), unpack() {} }, network);
  // An isolate's first request has enough to do.
  channel.skipTurn(network.now());
  return counter;
}

/** All of an isolate's background calls: reports go up, and changes and verdicts come down. */
export class Pulse {
  /** Undefined in a project that has no object to keep the totals. */
  readonly traffic: TrafficCounter | undefined;
  readonly #network: Network;
  readonly #cache: ConfigCache;
  readonly #config: ConfigLink;
  /** When a request that has waited for the configuration will wait no more. */
  readonly #deadlines = new WeakMap<object, number>();

  constructor(cache: ConfigCache, env: Env, region: Region, now: () => number) {
    this.#network = networkOf(env, region, now);
    this.#cache = cache;
    this.#config = new ConfigLink(cache, this.#network);
    this.traffic = hasRelays(env) ? trafficCounterOn(this.#network) : undefined;
  }

  /** Called for each request. Undefined when it must `awaitConfiguration`. */
  configuration(background: Background): Configuration | undefined {
    return this.#config.current(background);
  }

  /** `guessLink` finds the upstream that the request would reach under the copy held, so that both waits overlap. */
  async awaitConfiguration(
    arrival: object,
    background: Background,
    guessLink: (held: Configuration) => Promise<HealthLink | undefined>,
  ): Promise<Configuration> {
    const { env, now } = this.#network;
    const held = await this.#config.load(background);
    const since = now();
    const lookAhead = async () => (await guessLink(this.#cache.peek(env, background) ?? held))?.lookAhead(background);
    // A request whose route cannot be worked out says so itself when it is served.
    const timer = setTimeout(() => lookAhead().catch(() => {}), LOOK_AHEAD_AFTER);
    const configuration = await this.#config.refresh(background).finally(() => clearTimeout(timer));
    if (now() > since) this.#deadlines.set(arrival, since + PATIENCE);
    return configuration;
  }

  readonly carrierFor = (name: string, link: HealthLink): Carrier => {
    const channel = new Channel({ kind: "health", name }, link, this.#network);
    return {
      now: this.#network.now,
      interval: this.#network.interval,
      send: (urgency, background, now) => channel.send(urgency, background, now),
      waitFor: (isMissing, request) =>
        channel.waitFor(isMissing, PATIENCE, request, request.arrival && this.#deadlines.get(request.arrival)),
    };
  };
}
