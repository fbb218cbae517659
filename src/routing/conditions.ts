import * as z from "zod";
import { CredentialError } from "../config/keyring.ts";
import { referenceIn, reveal } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { LINE_BREAK } from "../http/target.ts";
import { compileAddressRanges, isAddressRange } from "../support/addresses.ts";
import { mapStrings } from "../support/json.ts";
import { describeError } from "../support/log.ts";
import { compileRegex } from "../support/regex.ts";
import { unreadBody } from "./body-fields.ts";
import { Doubts, everyOtherView } from "./doubts.ts";
import { findVariable, type RequestFacts, readsBody, readsPathOrMethod, type Variable } from "./variables.ts";

/** APISIX's `vars` expressions. */
export type Condition = (facts: RequestFacts) => boolean;

type Test = (value: ReturnType<Variable>, facts: RequestFacts) => boolean;

/** Stored `vars` can hold text that was meant as a secret and names none. Anyone could send that text. */
const MEANT_AS_SECRET = /\$env:\/\/|^\$secret:\/\//i;

const repeatedValue = () => new GatewayError(400, "an argument is repeated with values that are served differently");
const finalBreak = () => new GatewayError(400, "a value in the request ends in a line break");

function inDoubt(facts: RequestFacts, usual: boolean, refusal: () => GatewayError): boolean {
  facts.doubts ??= new Doubts();
  return facts.doubts.settle(usual, refusal);
}

const toNumber = (value: unknown) =>
  typeof value === "number" ? value : typeof value === "string" && value.trim() !== "" ? Number(value) : Number.NaN;

function equalTo(operand: unknown): (value: string | undefined) => boolean {
  if (operand === null) return (value) => value === undefined;
  if (typeof operand === "number") return (value) => toNumber(value) === operand;
  if (typeof operand === "object") throw new Error("expected a string, a number or null to compare with");
  const text = String(operand);
  return MEANT_AS_SECRET.test(text) ? () => false : (value) => value === text;
}

/** Of a repeated argument the first value counts, but many servers take the last. */
const onFirst =
  (test: (value: string | undefined, facts: RequestFacts) => boolean): Test =>
  (value, facts) => {
    if (!Array.isArray(value)) return test(value, facts);
    const first = test(value[0], facts);
    const agree = value.slice(1).every((other) => test(other, facts) === first);
    return agree ? first : inDoubt(facts, first, repeatedValue);
  };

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

/** `.` takes a line break too. Most languages let `$` match before a final one. */
function matches(pattern: RegExp, value: string, facts: RequestFacts): boolean {
  if (pattern.test(value)) return true;
  const line = withoutFinalBreaks(value);
  return line !== value && pattern.test(line) && inDoubt(facts, false, finalBreak);
}

function matching(flags: string) {
  return (operand: unknown): Test => {
    if (typeof operand !== "string") throw new Error("expected a regular expression");
    const pattern = compileRegex(operand, flags);
    return onFirst((value, facts) => value !== undefined && matches(pattern, value, facts));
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

const isUnresolved = (operand: unknown) => typeof operand === "string" && referenceIn(operand) !== undefined;

/** A missing secret is taken to match nothing. That is certain only for a request that has no value to compare. */
function withoutSecret(compile: (operand: unknown) => Test, operator: string, operand: unknown): Test {
  const operands = [operand].flat();
  const known = operands.filter((item) => !isUnresolved(item));
  const matchesKnown = known.length > 0 ? compile(known) : () => false;
  const cause = `vars: ${operands.find(isUnresolved)} does not resolve, or a secret does not suit its operator`;
  const refusal = () => new GatewayError(503, "a credential is unavailable", cause);
  const usual = operator === "~=";
  return (value, facts) => matchesKnown(value, facts) || (value === undefined ? usual : inDoubt(facts, usual, refusal));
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
  const test = [operand].flat().some(isUnresolved) ? withoutSecret(compile, operator, operand) : compile(operand);
  const holds: Condition = (facts) => test(variable(facts), facts) !== negated;
  if (!readsBody(name)) return holds;
  return (facts) => (facts.bodyFields?.isUnread ? inDoubt(facts, holds(facts), unreadBody) : holds(facts));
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

/** Judges a request in the usual way, and notes its doubts. Throws an Error that says what is wrong with the expression. */
export function compileRouteCondition(vars: unknown[]): Condition {
  return logicOf(vars) ? compileRule(vars) : compileGroup(vars, false, false);
}

/** For a guard: a request is refused if the outcome is in doubt, or depends on how its node reads it. */
export function compileCondition(vars: unknown[]): Condition {
  const holds = compileRouteCondition(vars);
  const hasReadings = readsPathOrMethod(vars);
  return (facts) => {
    facts.doubts = undefined;
    const outcome = holds(facts);
    if (!hasReadings && !facts.doubts) return outcome;
    for (const other of everyOtherView(facts, hasReadings ? facts.otherReadings : []))
      if (holds(other.facts) !== outcome) throw other.refusal();
    return outcome;
  };
}

/** Compiling stops at the first fault, so the rules of a faulty group are tried one by one. */
function faultsIn(rule: unknown): string[] {
  try {
    compileRule(rule);
    return [];
  } catch (error) {
    const isGroup = Array.isArray(rule) && (Array.isArray(rule[0]) || logicOf(rule) !== null);
    const inner = isGroup ? rule.slice(logicOf(rule) ? 1 : 0).flatMap(faultsIn) : [];
    return inner.length > 0 ? inner : [describeError(error)];
  }
}

export const conditionSchema = z.array(z.unknown()).superRefine((vars, context) => {
  const faults = (logicOf(vars) ? [vars] : vars).flatMap(faultsIn);
  for (const message of new Set(faults)) context.addIssue({ code: "custom", message });
});

/** Stored `vars` with their references resolved. One that cannot be is left in place, and is never compared as text. */
export function revealCondition(stored: unknown[], env: Bindings): unknown[] {
  let refers = false;
  const revealed = mapStrings(stored, (text) => {
    if (!referenceIn(text)) return text;
    refers = true;
    try {
      return reveal(text, env);
    } catch (error) {
      if (error instanceof CredentialError) return text;
      throw error;
    }
  });
  return refers && conditionSchema.safeParse(revealed).success ? revealed : stored;
}
