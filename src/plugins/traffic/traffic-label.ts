import * as z from "zod";
import { compileHeaderEdits } from "../../plugin-api/helpers/header-edits.ts";
import { weightedRotation } from "../../plugin-api/helpers/index.ts";
import { compileCondition, definePlugin, fields } from "../../plugin-api/index.ts";

const action = z.strictObject(
  {
    set_headers: z.record(fields.headerName, z.union([fields.headerValue, z.number()])).optional(),
    weight: z.int().min(1).default(1),
  },
  {
    error: (issue) =>
      issue.code === "unrecognized_keys" ? `not supported action: ${issue.keys.join(", ")}` : undefined,
  },
);

const schema = z.object({
  rules: z.array(z.object({ match: fields.condition.optional(), actions: z.array(action).min(1) })).min(1),
});

export const trafficLabel = definePlugin({
  name: "traffic-label",
  priority: 967,
  templateFields: ["rules"],
  schema,
  create(config) {
    const rules = config.rules.map(({ match = [], actions }) => ({
      holds: compileCondition(match, { guards: false }),
      next: weightedRotation(
        actions.map(({ weight, set_headers: set }) => ({ weight, label: set && compileHeaderEdits({ set }) })),
      ),
    }));
    return {
      access(exchange) {
        for (const { holds, next } of rules) {
          const label = holds(exchange) ? next(() => true)?.label : undefined;
          if (label) return label(exchange.headers, (name) => exchange.withoutHiddenCredentials(name));
        }
      },
    };
  },
});
