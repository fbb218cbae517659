import * as conditions from "../routing/conditions.ts";
import * as templates from "../routing/template.ts";
import * as regexes from "../support/regex.ts";
import type { RequestView } from "./exchange.ts";

export interface Template {
  /** `captures` fill `$1`, `$2` and so on. An unknown or missing variable gives empty text. */
  render(request: RequestView, captures?: readonly (string | undefined)[]): string;
  /** Like `render`, but undefined when no variable in it has a value or a default. */
  resolve(request: RequestView): string | undefined;
}

type Condition = (request: RequestView) => boolean;
type MapValue = (value: string, variable: string, request: RequestView) => string;

// Every view is made by the pipeline, and has all that variables read. These only give that its public type.

/** Takes `$name`, `${name}` and `${name ?? default}`. Each variable's value passes through `mapValue`, as for escaping. */
export const compileTemplate = templates.compileTemplate as unknown as (text: string, mapValue?: MapValue) => Template;

/**
 * Takes what `fields.condition` does. A request gets 400 if its node could read it so that the outcome differs.
 * Where the outcome protects nothing, `guards: false` lets such a request be judged as routes read it.
 */
export function compileCondition(vars: unknown[], { guards = true } = {}): Condition {
  return (guards ? conditions.compileCondition : conditions.compileRouteCondition)(vars) as unknown as Condition;
}

/** Takes what `fields.regex` does. No text can hang the result; one that is too costly ends the request with 400. */
export const compileRegex: (pattern: string, flags?: string) => RegExp = regexes.compileRegex;
