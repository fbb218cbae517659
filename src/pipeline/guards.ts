import type { Configuration } from "../config/configuration.ts";
import type { StoredRecord } from "../config/records.ts";
import type { Plugins } from "./registry.ts";
import type { Step } from "./steps.ts";

/** Each must be started, in the first request that is logged. */
const MOST_GUARDS = 200;

/** The plugins that read credentials on any route, one for each way in which they are configured. */
export interface Guards {
  steps: readonly Step[];
  /** False when there were too many. */
  isComplete: boolean;
}

/** A client sends its credential to other paths too, so logs must know the names that only other routes read. */
export function findGuards(
  configuration: Configuration,
  plugins: Plugins,
  stepsOf: (holder: StoredRecord) => ReadonlyMap<string, Step>,
): Guards {
  const holders = (["services", "plugin_configs", "routes"] as const).flatMap((kind) => [
    ...configuration.all(kind).values(),
  ]);
  const examples = new Map<string, { name: string; holder: StoredRecord }>();
  for (const holder of holders) {
    for (const [name, stored] of Object.entries(holder.value.plugins ?? {})) {
      const plugin = plugins.require(name);
      if (plugin?.consumer ?? plugin?.innerPlugins ?? plugin?.vouchesFor)
        examples.set(name + JSON.stringify(stored), { name, holder });
    }
  }
  const steps = [...examples.values()]
    .slice(0, MOST_GUARDS)
    .map(({ name, holder }) => stepsOf(holder).get(name) as Step);
  return { steps, isComplete: examples.size <= MOST_GUARDS };
}
