import * as z from "zod";
import { errorReply } from "../../plugin-api/helpers/index.ts";
import {
  compileCondition,
  definePlugin,
  fields,
  type Phases,
  type Plugin,
  type PluginSetting,
  type Remark,
} from "../../plugin-api/index.ts";
import { REDIS_SECRETS, settingsOf } from "./common.ts";
import { type LimitName, setReplaced } from "./enforce.ts";
import { limitConn } from "./limit-conn.ts";
import { limitCount } from "./limit-count.ts";

type Action = Pick<Plugin, "review" | "create"> & { schema: z.ZodObject };

const reject = definePlugin({
  name: "return",
  priority: 0,
  schema: z.object({ code: fields.status }),
  create: ({ code }) => ({ access: () => errorReply(code, "rejected by workflow") }),
});

/** Lets a limit take the place of the plugin of its name. */
function replacing(name: LimitName, plugin: Action): Action {
  return {
    ...plugin,
    create(config, setting) {
      const phases = plugin.create(config, setting);
      const access: Phases["access"] = (exchange) => {
        // An earlier workflow's limit stands in for the plugin, and not for this one.
        setReplaced(exchange, name, false);
        const answer = phases.access?.(exchange);
        setReplaced(exchange, name, true);
        return answer;
      };
      return { ...phases, access };
    },
  };
}

const ACTIONS = new Map<string, Action>([
  ["return", reject],
  ["limit-count", replacing("limit-count", limitCount)],
  ["limit-conn", replacing("limit-conn", limitConn)],
]);

const action = z.tuple([z.string(), z.record(z.string(), z.unknown())]).superRefine(([name, config], context) => {
  const known = ACTIONS.get(name);
  if (!known) return context.addIssue({ code: "custom", message: `unsupported action: ${name}` });
  const refuse = (message: string) =>
    context.addIssue({ code: "custom", message: `failed to validate the '${name}' action: ${message}` });
  if (config.group !== undefined) refuse("group is not supported");
  for (const { path, message } of known.schema.safeParse(config).error?.issues ?? []) {
    const field = path.join(".");
    if (path.length === 1 && config[field] === undefined) refuse(`property "${field}" is required`);
    else refuse(field ? `${field}: ${message}` : message);
  }
});

const schema = z.object({
  rules: z.array(z.object({ case: fields.condition.optional(), actions: z.array(action).min(1) })).min(1),
});

type Rule = z.output<typeof schema>["rules"][number];

function reviewRule({ actions }: Rule): Remark[] {
  const [name, config] = actions[0] ?? ["", {}];
  const known = ACTIONS.get(name);
  const unknown = Object.keys(config).filter((field) => !Object.hasOwn(known?.schema.shape ?? {}, field));
  const ofConfig = [
    ...unknown.map((field) => ({ path: [field], message: `has no effect: ${name} has no such field` })),
    ...(known?.review?.(config) ?? []),
  ];
  return [
    ...ofConfig.map((remark) => ({ ...remark, path: ["actions", 0, 1, ...remark.path] })),
    ...(actions.length > 1
      ? [{ path: ["actions", 1], message: "has no effect: a rule runs its first action only" }]
      : []),
  ];
}

/** A rule keeps its counters while its place, its case and its action are unchanged. */
function settingOfRule(setting: PluginSetting, index: number): PluginSetting {
  const { case: condition, actions } = (setting.stored.rules as Rule[])[index] as Rule;
  const stored = { ...settingsOf(actions[0]?.[1] ?? {}), case: condition ?? null };
  return { ...setting, owner: `${setting.owner} workflow ${index}`, stored, metadata: () => undefined };
}

export const workflow = definePlugin({
  name: "workflow",
  priority: 1006,
  schema,
  secretFields: REDIS_SECRETS.map((field) => `rules.*.actions.*.1.${field}`),
  review: ({ rules }) =>
    rules.flatMap((rule, index) => {
      const isHidden = rules.slice(0, index).some((earlier) => !earlier.case?.length);
      const hidden = { path: [], message: "has no effect: an earlier rule has no case, and so takes every request" };
      return [...(isHidden ? [hidden] : []), ...reviewRule(rule)].map((remark) => ({
        ...remark,
        path: ["rules", index, ...remark.path],
      }));
    }),
  create(config, setting) {
    const rules = config.rules.map((rule, index) => {
      const [name, given] = rule.actions[0] as Rule["actions"][number];
      const { schema, create } = ACTIONS.get(name) as Action;
      const matches = rule.case ? compileCondition(rule.case) : () => true;
      return { matches, phases: create(schema.parse(given), settingOfRule(setting, index)) };
    });
    return {
      access(exchange) {
        const phases = rules.find(({ matches }) => matches(exchange))?.phases;
        exchange.state.set(rules, phases);
        return phases?.access?.(exchange);
      },
      response: (exchange, response) =>
        (exchange.state.get(rules) as Phases | undefined)?.response?.(exchange, response),
    };
  },
});
