import * as z from "zod";
import { compileTemplate, type RequestView } from "../../plugin-api/index.ts";

/** A whole number from `least` up, or a template that gives one. */
export const amount = (least: 0 | 1) =>
  z.union([
    z.int().min(least),
    least === 1
      ? z.string().regex(/^[1-9]\d{0,14}$|\$[\w{]/, "expected a whole number above 0, or a template that gives one")
      : z.string().regex(/^\d{1,15}$|\$[\w{]/, "expected a whole number, or a template that gives one"),
  ]);

/** Undefined when a template gives no such number. */
export type Amount = (request: RequestView) => number | undefined;

export function compileAmount(setting: number | string = 0, least: 0 | 1 = 1): Amount {
  if (typeof setting === "number") return () => setting;
  const template = compileTemplate(setting);
  return (request) => {
    const text = template.render(request);
    const value = Number(text);
    return /^\d+$/.test(text) && Number.isSafeInteger(value) && value >= least ? value : undefined;
  };
}

export const ruleKey = z.string().regex(/\$[\w{]/, "expected a template with a variable, such as $remote_addr");

export const rulesOf = <Rule extends z.ZodType>(rule: Rule) => z.array(rule).min(1).max(32).optional();

/** A limit has either all of its `amounts`, or rules. */
export function checkRules<Field extends string>(
  config: Partial<Record<Field | "rules", unknown>>,
  amounts: Field[],
  context: z.RefinementCtx,
): void {
  const refuse = (message: string) => context.addIssue({ code: "custom", message });
  const missing = amounts.filter((field) => config[field] === undefined);
  if (!config.rules) for (const field of missing) refuse(`property "${field}" is required`);
  else if (missing.length < amounts.length)
    refuse(`${amounts.join("/")} and rules cannot be specified at the same time`);
}
