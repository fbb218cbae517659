import type { Configuration, RecordOf } from "../config/configuration.ts";
import { RecordFinder } from "../config/record-finder.ts";
import type { StoredRecord } from "../config/records.ts";
import type { Plugin } from "../plugin-api/index.ts";
import { remember } from "../support/bounded-map.ts";
import type { Plugins } from "./registry.ts";
import { mayIdentify, type Step } from "./steps.ts";

type Merge = (holders: readonly (StoredRecord | undefined)[]) => ReadonlyMap<string, Step>;

const namesVouchedBy = (steps: Iterable<Step>): string[] => [...steps].flatMap((step) => step.vouchesFor);

const VOUCHES = "vouches";

const mayVouch = (plugin: Plugin | undefined) => plugin?.vouchesFor ?? plugin?.innerPlugins;

const guardFinder = (plugins: Plugins) =>
  new RecordFinder(["consumers", "consumer_groups"], ({ value }) =>
    Object.keys(value.plugins ?? {}).some((name) => mayVouch(plugins.require(name))) ? [VOUCHES] : [],
  );

/** Knows the headers that guards fill in, so that the client's own can be withheld before anything reads them. */
export class VouchedHeaders {
  readonly #configuration: Configuration;
  /** Finds the consumers and groups that have such a guard. Revisions share it. */
  readonly #guarded: RecordFinder;
  readonly #merge: Merge;
  readonly #byRoute = new Map<RecordOf<"routes">, readonly string[]>();
  #byConsumers: readonly string[] | undefined;

  constructor(configuration: Configuration, plugins: Plugins, merge: Merge, earlier?: VouchedHeaders) {
    this.#configuration = configuration;
    this.#guarded = earlier ? earlier.#guarded : guardFinder(plugins);
    this.#merge = merge;
  }

  /** Where a route authenticates, any consumer's guards count, since the caller is not known yet. */
  onRoute(route: RecordOf<"routes">): readonly string[] {
    return this.#byRoute.get(route) ?? remember(this.#byRoute, route, () => this.#collect(route));
  }

  #collect(route: RecordOf<"routes">): string[] {
    const configuration = this.#configuration;
    const { plugin_config_id: configId, service_id: serviceId } = route.value;
    const own = this.#merge([
      route,
      configId === undefined ? undefined : configuration.get("plugin_configs", configId),
      serviceId === undefined ? undefined : configuration.get("services", serviceId),
    ]);
    const steps = [...this.#merge([...configuration.all("global_rules").values()]).values(), ...own.values()];
    const byConsumers = steps.some(mayIdentify) ? this.#ofAllConsumers() : [];
    return [...namesVouchedBy(steps), ...byConsumers];
  }

  #ofAllConsumers(): readonly string[] {
    if (this.#byConsumers) return this.#byConsumers;
    const names = this.#guarded
      .find(VOUCHES, this.#configuration)
      .flatMap((holder) => namesVouchedBy(this.#merge([holder]).values()));
    this.#byConsumers = [...new Set(names)];
    return this.#byConsumers;
  }
}
