import * as z from "zod";
import { id, type Path, weightedRotation } from "../../plugin-api/helpers/index.ts";
import { upstreamSchema } from "../../plugin-api/helpers/upstream-field.ts";
import { compileCondition, definePlugin, fields } from "../../plugin-api/index.ts";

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
        match: z.array(z.object({ vars: fields.condition.default([]) })).default([]),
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

export const trafficSplit = definePlugin({
  name: "traffic-split",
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
  create(config, setting) {
    const rules = config.rules.map(({ match, weighted_upstreams: targets = [] }, rule) => ({
      conditions: match.map(({ vars }) => compileCondition(vars, { guards: false })),
      next: weightedRotation(
        targets.map((entry, position) => ({
          weight: entry.weight,
          upstream: entry.upstream_id ?? (entry.upstream && setting.upstreamAt(pathOf(rule, position))),
        })),
      ),
    }));
    return {
      access(exchange) {
        const rule = rules.find(
          ({ conditions }) => conditions.length === 0 || conditions.some((holds) => holds(exchange)),
        );
        const chosen = rule?.next(({ weight }) => weight > 0);
        if (chosen?.upstream !== undefined) exchange.useUpstream(chosen.upstream);
      },
    };
  },
});
