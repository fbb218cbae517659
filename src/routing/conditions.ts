import * as z from "zod";
import { CredentialError } from "../config/keyring.ts";
import { isReference, referenceIn, revealAs } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { LINE_BREAK } from "../http/target.ts";
import { compileAddressRanges, isAddressRange } from "../support/addresses.ts";
import { forEachString } from "../support/json.ts";
import { describeError } from "../support/log.ts";
import { compileRegex } from "../support/regex.ts";
import { ambiguousPath } from "./readings.ts";
import { findVariable, firstOf, type RequestFacts, readsPath, type Variable } from "./variables.ts";

/** APISIX's `vars` expressions. */
export type Condition = (facts: RequestFacts) => boolean;

type Test = (value: ReturnType<Variable>) => boolean;

const toNumber = (value: unknown) =>
  typeof value === "number" ? value : typeof value === "string" && value.trim() !== "" ? Number(value) : Number.NaN;

function equalTo(operand: unknown): (value: string | undefined) => boolean {
  if (operand === null) return (value) => value === undefined;
  if (typeof operand === "number") return (value) => toNumber(value) === operand;
  if (typeof operand === "object") throw new Error("expected a string, a number or null to compare with");
  const text = String(operand);
  return (value) => value === text;
}

const onFirst =
  (test: (value: string | undefined) => boolean): Test =>
  (value) =>
    test(firstOf(value));

function ordering(holds: (value: number, bound: number) => boolean) {
  return (operand: unknown): Test => {
    const bound = toNumber(operand);
    if (Number.isNaN(bound)) throw new Error("expected a number to compare with");
    return onFirst((value) => holds(toNumber(value), bound));
  };
}

function withoutFinalBreaks(text: string): string {
  let end = text.length;
  while (LINE_BREAK.test(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

/** `.` takes a line break too. Most languages let `$` match before a final one, so a value that hangs on that is refused. */
function matches(pattern: RegExp, value: string): boolean {
  if (pattern.test(value)) return true;
  const line = withoutFinalBreaks(value);
  if (line !== value && pattern.test(line)) throw new GatewayError(400, "a value in the request ends in a line break");
  return false;
}

function matching(flags: string) {
  return (operand: unknown): Test => {
    if (typeof operand !== "string") throw new Error("expected a regular expression");
    const pattern = compileRegex(operand, flags);
    return onFirst((value) => value !== undefined && matches(pattern, value));
  };
}

const OPERATORS: Record<string, (operand: unknown) => Test> = {
  "==": (operand) => onFirst(equalTo(operand)),
  "~=": (operand) => {
    const equals = equalTo(operand);
    return onFirst((value) => !equals(value));
  },
  ">": ordering((value, bound) => value > bound),
  ">=": ordering((value, bound) => value >= bound),
  "<": ordering((value, bound) => value < bound),
  "<=": ordering((value, bound) => value <= bound),
  "~~": matching("s"),
  "~*": matching("is"),
  in: (operand) => {
    if (!Array.isArray(operand)) throw new Error("in needs a list");
    const choices = operand.map(equalTo);
    return onFirst((value) => value !== undefined && choices.some((equals) => equals(value)));
  },
  has: (operand) => {
    const equals = equalTo(operand);
    return (value) => [value ?? []].flat().some(equals);
  },
  ipmatch: (operand) => {
    const ranges = [operand].flat();
    if (ranges.length === 0 || !ranges.every((range) => typeof range === "string" && isAddressRange(range))) {
      throw new Error("ipmatch needs IP addresses or CIDR ranges");
    }
    return onFirst(compileAddressRanges(ranges as string[]));
  },
};

function unrevealed(): never {
  throw new CredentialError("a condition holds a reference that was not resolved");
}

function compileComparison(rule: unknown[]): Condition {
  const [name] = rule;
  const variable = typeof name === "string" ? findVariable(name) : undefined;
  if (!variable) throw new Error(`unknown variable ${JSON.stringify(name)}`);
  const negated = rule.length === 4 && rule[1] === "!";
  if (rule.length !== 2 && rule.length !== 3 && !negated)
    throw new Error(`expected [variable, operator, value] for ${name}`);

  const operator = rule.length === 2 ? "==" : String(rule.at(-2)).toLowerCase();
  const compile = Object.hasOwn(OPERATORS, operator) ? OPERATORS[operator] : undefined;
  if (!compile) throw new Error(`invalid operator '${operator}'`);
  const operand = rule.at(-1);
  // What a reference stands for is checked when it has been revealed.
  if ([operand].flat().some(isReference)) return unrevealed;
  const test = compile(operand);
  return (facts) => test(variable(facts)) !== negated;
}

function compileGroup(operands: unknown[], any: boolean, negated: boolean): Condition {
  const conditions = operands.map(compileRule);
  return any
    ? (facts) => conditions.some((holds) => holds(facts)) !== negated
    : (facts) => conditions.every((holds) => holds(facts)) !== negated;
}

const logicOf = (rule: unknown[]) =>
  typeof rule[0] === "string" ? /^(!?)(AND|OR)$/.exec(rule[0].toUpperCase()) : null;

function compileRule(rule: unknown): Condition {
  if (!Array.isArray(rule)) throw new Error("expected each rule to be a list, such as [variable, operator, value]");
  if (Array.isArray(rule[0])) return compileGroup(rule, false, false);
  const logic = logicOf(rule);
  if (!logic) return compileComparison(rule);
  if (rule.length < 3) throw new Error(`${logic[0]} needs two or more rules`);
  return compileGroup(rule.slice(1), logic[2] === "OR", logic[1] === "!");
}

/** Judges the path as routes read it. Throws an Error that says what is wrong with the expression. */
export function compileRouteCondition(vars: unknown[]): Condition {
  return logicOf(vars) ? compileRule(vars) : compileGroup(vars, false, false);
}

/** For a plugin: a request is refused if the outcome depends on how its node reads the path. */
export function compileCondition(vars: unknown[]): Condition {
  const holds = compileRouteCondition(vars);
  if (!readsPath(vars)) return holds;
  return (facts) => {
    const outcome = holds(facts);
    if (facts.otherReadings.some((other) => holds(other.facts) !== outcome)) throw ambiguousPath();
    return outcome;
  };
}

export const conditionSchema = z.array(z.unknown()).superRefine((vars, context) => {
  try {
    compileCondition(vars);
  } catch (error) {
    context.addIssue({ code: "custom", message: describeError(error) });
  }
});

/** Stored `vars` with their references resolved. Throws a CredentialError, for a reference is never compared as text. */
export function revealCondition(stored: unknown[], env: Bindings): unknown[] {
  let refers = false;
  forEachString(stored, (text, path) => {
    if (!/\$env:\/\/|^\$secret:\/\//i.test(text)) return;
    if (!referenceIn(text)) throw new CredentialError(`${path.join(".")}: only a whole $ENV:// reference resolves`);
    refers = true;
  });
  return refers ? revealAs(conditionSchema, stored, env) : stored;
}
