import { RecordFinder } from "../config/record-finder.ts";
import type { StoredRecord } from "../config/records.ts";
import { remember } from "../support/bounded-map.ts";
import { canonicalJson, valueAt } from "../support/json.ts";
import type { Compiled, Plan } from "./compiled.ts";
import { mayIdentify } from "./steps.ts";

/** With one of these, the same settings can decide differently on two routes. */
const NAMES_ROUTE = /(?:route|service)_(?:id|name)|uri_param_/;

const namesRoute = (settings: unknown) => NAMES_ROUTE.test(JSON.stringify(settings ?? null));
const anyNamesRoute = (records: Iterable<StoredRecord>) => [...records].some(({ value }) => namesRoute(value.plugins));

const TELLS_APART = "names a route";
const consumerFinder = new RecordFinder(["consumers", "consumer_groups"], ({ value }) =>
  namesRoute(value.plugins) ? [TELLS_APART] : [],
);
const consumersNameRoutes = new WeakMap<Compiled, boolean>();

/** Whether a plugin that belongs to neither route can tell `plan`'s from another. */
function isToldApart(plan: Plan, compiled: Compiled): boolean {
  const { configuration, global } = compiled;
  if (anyNamesRoute(configuration.all("global_rules").values())) return true;
  if (![...global.rewrite, ...plan.steps.values()].some(mayIdentify)) return false;
  return remember(consumersNameRoutes, compiled, () => consumerFinder.find(TELLS_APART, configuration).length > 0);
}

function settingsOf(plugin: string, { route, service }: Plan, { configuration }: Compiled): unknown {
  const { plugin_config_id: id } = route.value;
  return [route, id === undefined ? undefined : configuration.get("plugin_configs", id), service]
    .map((holder) => valueAt(holder?.value, ["plugins", plugin]))
    .find((settings) => settings !== undefined);
}

const hasUpstream = ({ route, service }: Plan) =>
  [route, service].some((holder) => (holder?.value.upstream_id ?? holder?.value.upstream) !== undefined);

/** Whether a request that is served by `chosen` escapes anything that `other` would have done to it. Logging aside. */
export function evades(other: Plan, chosen: Plan, compiled: Compiled): boolean {
  const { rewrite, access, response } = other.chain;
  const isEscaped = ({ name }: { name: string }) => {
    const settings = settingsOf(name, other, compiled);
    return namesRoute(settings) || canonicalJson(settings) !== canonicalJson(settingsOf(name, chosen, compiled));
  };
  const steps = [...rewrite, ...access, ...response];
  // A route that leads nowhere is a way to block a path.
  if (steps.length === 0 && !hasUpstream(other)) return true;
  return steps.some(isEscaped) || isToldApart(other, compiled);
}
