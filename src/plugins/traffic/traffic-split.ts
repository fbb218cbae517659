import * as z from "zod";
import { id } from "../../config/schemas/fields.ts";
import { upstreamSchema } from "../../config/schemas/upstream.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { compileRouteCondition, conditionSchema } from "../../routing/conditions.ts";
import type { Path } from "../../support/json.ts";
import { weightedRotation } from "../../upstream/balancers.ts";

const NAME = "traffic-split";

const target = z.object({
  upstream: upstreamSchema
    .refine(
      (upstream) => !upstream.warm_up_conf,
      "warm_up_conf is not supported by the upstream of the traffic-split plugin",
    )
    .optional(),
  upstream_id: id.optional(),
  weight: z.int().min(0).default(1),
});

const schema = z.object({
  rules: z
    .array(
      z.object({
        match: z.array(z.object({ vars: conditionSchema.default([]) })).default([]),
        weighted_upstreams: z.array(target).min(1).max(20).optional(),
      }),
    )
    .default([]),
});

const pathOf = (rule: number, position: number): Path => ["rules", rule, "weighted_upstreams", position, "upstream"];

function targetsOf({ rules = [] }: z.input<typeof schema>) {
  return rules.flatMap(({ weighted_upstreams: targets = [] }, rule) =>
    targets.map((entry, position) => ({ ...entry, path: pathOf(rule, position) })),
  );
}

export const trafficSplit = defineBuiltin({
  name: NAME,
  priority: 966,
  schema,
  references: (config) =>
    targetsOf(config).flatMap(({ upstream_id }) =>
      upstream_id === undefined ? [] : [{ kind: "upstreams" as const, id: String(upstream_id) }],
    ),
  upstreamPaths: (config) =>
    targetsOf(config).flatMap(({ upstream, upstream_id, path }) =>
      upstream && upstream_id === undefined ? [path] : [],
    ),
  create(config, { record }) {
    const rules = config.rules.map(({ match, weighted_upstreams: targets = [] }, rule) => ({
      conditions: match.map(({ vars }) => compileRouteCondition(vars)),
      next: weightedRotation(targets.map((entry, position) => ({ ...entry, path: pathOf(rule, position) }))),
    }));
    return {
      access(context) {
        const rule = rules.find(
          ({ conditions }) => conditions.length === 0 || conditions.some((holds) => holds(context)),
        );
        const chosen = rule?.next(({ weight }) => weight > 0);
        if (chosen?.upstream_id !== undefined) context.pool = context.compiled.poolById(chosen.upstream_id);
        else if (chosen?.upstream) context.pool = context.compiled.poolInPlugin(record, NAME, chosen.path);
      },
    };
  },
});
