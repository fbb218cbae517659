import { childOf } from "../../support/json.ts";

export type Variables = Readonly<Record<string, string | undefined>>;

/** An escaped opening, a whole placeholder, or an opening that is never closed. */
const PLACEHOLDER = /\$\$\{\{|\$\{\{(?:(.*?)\}\})?/g;
const CONTENT = /^\s*([A-Za-z_]\w*)\s*(?::=(.*))?$/;

// Noncharacters, which Unicode sets aside for a program's own use.
const OPENING = "\uFDD0\uFDD0";
const CLOSING = "\uFDD1\uFDD1";

/** Hides the braces of placeholders from the parser, so that one can stand unquoted inside [ ] and { }. No offset moves. */
export const hideBraces = (text: string): string =>
  text.replace(/(?<=(?<!\$)\$)\{\{([^{}\n]*)\}\}/g, `${OPENING}$1${CLOSING}`);

/** Makes text come through `expand` as it is. */
export const escapeVariables = (text: string): string => text.replaceAll("${{", () => "$${{");

/** Fills `${{NAME}}` and `${{NAME:=default}}` into one parsed string, so that no value can change the file's structure. */
export function expand(parsed: string, variables: Variables): { text: string; used: boolean; problems: string[] } {
  const problems: string[] = [];
  let used = false;
  const written = parsed.replaceAll(OPENING, "{{").replaceAll(CLOSING, "}}");
  const text = written.replace(PLACEHOLDER, (match, content: string | undefined) => {
    if (match === "$${{") return "${{";
    used = true;
    const [, name, fallback] = CONTENT.exec(content ?? "") ?? [];
    const value = name === undefined ? undefined : (childOf(variables, name) ?? fallback?.trim());
    if (typeof value === "string") return value;
    problems.push(
      name === undefined
        ? "a variable is written ${{NAME}} or ${{NAME:=default}}; for the text ${{ itself, write $${{"
        : `the variable ${name} is not set; set it, or write \${{${name}:=default}}`,
    );
    return match;
  });
  return { text, used, problems };
}
