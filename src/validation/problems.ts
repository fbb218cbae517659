import type * as z from "zod";
import { LIMITS } from "../config/limits.ts";
import { isObject, type Path, valueAt } from "../support/json.ts";
import { suggestName } from "../support/near-name.ts";

/** One thing wrong with a resource. */
export interface Problem {
  /** From the resource's root to the field at fault. */
  path: Path;
  /** What is wrong there. */
  message: string;
  /** The same with the path spelled out, in APISIX's wording. It never quotes a value, which could be a credential. */
  text: string;
  /** Set by a rule for new writes: it is no problem when the resource already holds the same at this path. */
  sparesStored?: Path;
}

type Issue = z.core.$ZodIssue;

const clip = (name: string | number) => String(name).slice(0, 100);

export function spell(path: Path, message: string): string {
  const steps = path.map((step) =>
    typeof step === "number" ? `failed to validate item ${step + 1}: ` : `property "${clip(step)}" validation failed: `,
  );
  return steps.join("") + message;
}

export const problemAt = (path: Path, message: string): Problem => ({ path, message, text: spell(path, message) });

/** The message names something of APISIX that this gateway lacks. */
const isUnsupported = ({ message }: { message: string }): boolean => message.startsWith("not supported");

function typeOf(value: unknown): string {
  return value === null ? "null" : Array.isArray(value) ? "array" : typeof value;
}

const TYPE_NAMES: Record<string, string> = { int: "integer", record: "object" };

function expectedType(issue: z.core.$ZodIssueInvalidType, schema: unknown): string {
  return issue.expected === "number" && valueAt(schema, ["type"]) === "integer"
    ? "integer"
    : (TYPE_NAMES[issue.expected] ?? issue.expected);
}

function describeBound(origin: string, relation: string, bound: number | bigint): string {
  if (origin === "array") return `expect array to have ${relation} ${bound} items`;
  return origin === "string"
    ? `expected a string of ${relation} ${bound} characters`
    : `expected a number ${relation} ${bound}`;
}

/** The part of a JSON Schema that describes `path`. */
function schemaAt(schema: unknown, path: Path): unknown {
  const [step, ...rest] = path;
  if (step === undefined || !isObject(schema)) return schema;
  const branches = Array.isArray(schema.anyOf) ? schema.anyOf : [schema];
  const inner = branches.map((branch) =>
    typeof step === "number" ? branch.items : (valueAt(branch, ["properties", step]) ?? branch.additionalProperties),
  );
  return schemaAt(inner.find(isObject), rest);
}

export function fieldsAt(jsonSchema: unknown, path: Path): string[] {
  return Object.keys(valueAt(schemaAt(jsonSchema, path), ["properties"]) ?? {});
}

export interface Subject {
  input: unknown;
  /** The schema as JSON Schema, for the names of fields. */
  jsonSchema(): unknown;
  /** Whether the string at `path` stands for another, and so need not look right itself. */
  isIndirect(path: Path): boolean;
  /** Whether the value at `path` is encrypted whole, and so may be of any type. */
  isSealed(path: Path): boolean;
}

function explainUnion(branches: Issue[][], path: Path, subject: Subject): Problem[] {
  const isMismatch = (issue: Issue) => issue.path.length === 0 && issue.code === "invalid_type";
  const fitting = branches.filter((issues) => !issues.some(isMismatch));
  const [nearest] = fitting
    .map((issues) => explain(issues, subject, path))
    .sort((one, other) => one.length - other.length);
  if (nearest) return nearest;
  const expected = branches
    .flat()
    .filter(isMismatch)
    .map((issue) => expectedType(issue as z.core.$ZodIssueInvalidType, undefined));
  return [
    problemAt(
      path,
      `wrong type: expected ${[...new Set(expected)].join(" or ")}, got ${typeOf(valueAt(subject.input, path))}`,
    ),
  ];
}

function explainOne(issue: Issue, path: Path, subject: Subject): Problem[] {
  const value = valueAt(subject.input, path);
  const say = (message: string) => [problemAt(path, message)];
  if (value === undefined && issue.code !== "custom" && path.length > 0) {
    const message = `property "${path.at(-1)}" is required`;
    return [{ path, message, text: spell(path.slice(0, -1), message) }];
  }
  if (issue.code === "invalid_type" && /^(?:int|number|boolean)$/.test(issue.expected) && subject.isSealed(path))
    return [];
  if (
    issue.code !== "invalid_type" &&
    issue.code !== "invalid_union" &&
    issue.code !== "invalid_key" &&
    subject.isIndirect(path)
  )
    return [];
  if (isUnsupported(issue)) return say(issue.message);

  switch (issue.code) {
    case "invalid_type":
      return say(
        `wrong type: expected ${expectedType(issue, schemaAt(subject.jsonSchema(), path))}, got ${typeOf(value)}`,
      );
    case "invalid_union":
      return issue.errors.length > 0 ? explainUnion(issue.errors, path, subject) : say(issue.message);
    case "unrecognized_keys":
      return issue.keys.slice(0, LIMITS.findingsPerResource).map((key) => {
        const message = `additional properties forbidden, found ${clip(key)}${suggestName(key, fieldsAt(subject.jsonSchema(), path))}`;
        return { path: [...path, key], message, text: spell(path, message) };
      });
    case "invalid_value":
      return say(
        `matches none of the enum values (${issue.values.join(", ")})${typeof value === "string" ? suggestName(value, issue.values.map(String)) : ""}`,
      );
    case "too_small":
      return say(describeBound(issue.origin, issue.inclusive === false ? "above" : "at least", issue.minimum));
    case "too_big":
      return say(describeBound(issue.origin, issue.inclusive === false ? "below" : "at most", issue.maximum));
    case "invalid_key":
      return say(issue.issues[0]?.message ?? issue.message);
    default:
      return say(issue.message.replace(/^Invalid string: must match pattern/, "failed to match pattern"));
  }
}

export function explain(issues: readonly Issue[], subject: Subject, base: Path = []): Problem[] {
  const problems: Problem[] = [];
  for (const issue of issues) {
    if (problems.length >= LIMITS.findingsPerResource) break;
    problems.push(...explainOne(issue, [...base, ...(issue.path as (string | number)[])], subject));
  }
  // What we lack comes first, as it often causes the rest: with service discovery, `nodes` is missing.
  return problems.sort((one, other) => Number(isUnsupported(other)) - Number(isUnsupported(one)));
}
