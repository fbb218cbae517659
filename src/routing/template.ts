import { compileVariable, findVariable, type RequestFacts } from "./variables.ts";

const PLACEHOLDER = /\\\$|\$\{\s*([\w.-]+)\s*(?:\?\?([^}]*))?\}|\$(post_arg(?:\.\w+)+|\d+|\w+)/g;

export interface Template {
  /** `captures` fill `$1`, `$2` and so on. An unknown or missing variable gives empty text. */
  render(facts: RequestFacts, captures?: readonly (string | undefined)[]): string;
  /** Like `render`, but undefined when no variable in it has a value or a default. */
  resolve(facts: RequestFacts): string | undefined;
}

type Lookup = (facts: RequestFacts, captures?: readonly (string | undefined)[]) => string | undefined;
/** Applied to each variable's value, and not to the template's own text, captures or defaults. */
type Escape = (value: string, variable: string, facts: RequestFacts) => string;

const isCapture = (name: string) => /^\d+$/.test(name);

export function namesUnknownVariable(text: string): boolean {
  const names = [...text.matchAll(PLACEHOLDER)].map((match) => match[1] ?? match[3]);
  return names.some((name) => name !== undefined && !isCapture(name) && !findVariable(name));
}

export const isFixedText = (text: string): boolean => !text.replaceAll("\\$", "").includes("$");

/** The template that gives just this text. */
export const asLiteral = (text: string): string => text.replaceAll("$", () => "\\$");

/** Makes plain text of each `$name` that has no default and is neither a variable nor one of `groups` captures. */
export function withUnknownNamesLiteral(text: string, groups: number): string {
  return text.replace(PLACEHOLDER, (placeholder, braced?: string, fallback?: string, plain?: string) => {
    const name = braced ?? plain;
    if (name === undefined || fallback !== undefined) return placeholder;
    return (isCapture(name) ? Number(name) <= groups : findVariable(name)) ? placeholder : asLiteral(placeholder);
  });
}

function compileLookup(name: string, fallback: string | undefined, escapeValue: Escape | undefined): Lookup {
  if (isCapture(name)) return (_facts, captures) => captures?.[Number(name)] ?? fallback;
  const variable = compileVariable(name);
  return (facts) => {
    const value = variable(facts);
    return value === undefined ? fallback : (escapeValue?.(value, name, facts) ?? value);
  };
}

/** Takes `$name`, `${name}` and `${name ?? default}`; `\$` is a plain dollar sign. Values are never expanded again. */
export function compileTemplate(text: string, escapeValue?: Escape): Template {
  const parts: (string | Lookup)[] = [];
  let position = 0;
  for (const match of text.matchAll(PLACEHOLDER)) {
    const name = match[1] ?? match[3];
    parts.push(
      text.slice(position, match.index),
      name === undefined ? "$" : compileLookup(name, match[2]?.trim(), escapeValue),
    );
    position = match.index + match[0].length;
  }
  parts.push(text.slice(position));

  const render: Template["render"] = (facts, captures) => {
    let result = "";
    for (const part of parts) result += typeof part === "string" ? part : (part(facts, captures) ?? "");
    return result;
  };
  const resolves = (facts: RequestFacts) => parts.some((part) => typeof part !== "string" && part(facts) !== undefined);
  return { render, resolve: (facts) => (resolves(facts) ? render(facts) : undefined) };
}
