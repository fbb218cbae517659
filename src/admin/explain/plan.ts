import { nodesOf } from "../../config/nodes.ts";
import { keyOf, type StoredRecord } from "../../config/records.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import type { RequestContext } from "../../pipeline/context.ts";
import { type Chain, NO_STEPS, type Step } from "../../pipeline/steps.ts";
import { valueAt } from "../../support/json.ts";
import { mask } from "../../validation/credentials.ts";
import type { ExplainedPlugin, ExplainedUpstream } from "./contract.ts";

const PHASES = ["rewrite", "access", "response", "log"] as const;
/** Variables that have no value until a plugin or a node has acted. */
const KNOWN_LATER = /"(?:consumer_\w+|status|upstream_\w+|balancer_ip)"/;

function stateOf(step: Step, context: RequestContext): ExplainedPlugin["state"] {
  const meta = valueAt(step.holder.value, ["plugins", step.name, "_meta"]);
  if (valueAt(meta, ["disable"])) return "disabled";
  if (step.isBroken) return "unavailable";
  if (!step.filter) return "runs";
  if (KNOWN_LATER.test(JSON.stringify(valueAt(meta, ["filter"])))) return "conditional";
  try {
    return step.filter(context.variant()) ? "runs" : "filtered";
  } catch (error) {
    if (error instanceof GatewayError) return "conditional";
    throw error;
  }
}

/** In each phase, the global rules run ahead of the route's plugins. Those that act in no phase come last. */
export function pluginsOf(context: RequestContext): ExplainedPlugin[] {
  const chains: Chain[] = [context.compiled.global, context.plan?.chain ?? NO_STEPS];
  const acting = PHASES.flatMap((phase) => chains.flatMap((chain) => chain[phase]));
  return [...new Set([...acting, ...(context.plan?.steps.values() ?? [])])].map((step) => ({
    name: step.name,
    source: keyOf(step.holder),
    priority: step.priority,
    phases: step.isBroken ? [] : PHASES.filter((phase) => chains.some((chain) => chain[phase].includes(step))),
    state: stateOf(step, context),
  }));
}

/** The route's own upstream, or else its service's. */
export function upstreamOf(
  { plan, compiled }: RequestContext,
  plugins: readonly ExplainedPlugin[],
): ExplainedUpstream | null {
  const holder = [plan?.route, plan?.service].find(
    (record) => (record?.value.upstream_id ?? record?.value.upstream) !== undefined,
  );
  if (!holder) return null;
  const { upstream_id: id } = holder.value;
  const source: StoredRecord | undefined = id === undefined ? holder : compiled.configuration.get("upstreams", id);
  if (!source) throw new GatewayError(502, `the upstream ${id} does not exist`);
  const masked = mask(source, source.value, compiled.plugins);
  const upstream = (id === undefined ? masked.upstream : masked) as Upstream;
  const mayChoose = ({ name, state }: ExplainedPlugin) => {
    const plugin = compiled.plugins.get(name);
    return (state === "runs" || state === "conditional") && Boolean(plugin?.references ?? plugin?.upstreamPaths);
  };
  return {
    source: keyOf(source),
    type: upstream.type ?? "roundrobin",
    scheme: upstream.scheme ?? "http",
    nodes: nodesOf(upstream).map((node) => node.id),
    alternatives_from: plugins.filter(mayChoose).map(({ name }) => name),
  };
}
