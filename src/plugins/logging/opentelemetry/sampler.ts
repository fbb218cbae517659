import { SAMPLED, type SpanContext } from "./context.ts";
import type { Config } from "./schema.ts";

export function samples(sampler: Config["sampler"], traceId: string, parent: SpanContext | undefined): boolean {
  if (sampler.name === "parent_base" && parent) return (parent.flags & SAMPLED) !== 0;
  const { name, options } = sampler.name === "parent_base" ? sampler.options.root : sampler;
  if (name !== "trace_id_ratio") return name === "always_on";
  // The same digits as in APISIX, so that the two agree on a trace that passes through both.
  return options.fraction >= 1 || Number.parseInt(traceId.slice(0, 8), 16) < options.fraction * 0xffffffff;
}
