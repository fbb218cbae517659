import { Buffer } from "node:buffer";
import * as z from "zod";
import { toBytes, toExactText } from "../../plugin-api/helpers/index.ts";
import { compileRegex, fields } from "../../plugin-api/index.ts";

export const filterSchema = z.object({
  regex: fields.regex.min(1),
  replace: z.string(),
  scope: z.enum(["once", "global"]).default("once"),
  options: z
    .string()
    .regex(/^[imsjou]*$/, "not supported: options other than i, m, s, j, o and u")
    .default("jo"),
});

/** OpenResty writes `$0` and `${1}`, and reads no other `$`. */
function toJavaScriptReplacement(replace: string): string {
  return replace.replace(/\$(?:(\d{1,2})|\{(\d{1,2})\}|\$?)/g, (_text, plain?: string, braced?: string) => {
    const group = plain ?? braced;
    if (group === undefined) return "$$";
    return Number(group) === 0 ? "$&" : `$${group.padStart(2, "0")}`;
  });
}

/** A replacement that `isSecret`, by its index, is put in as it stands. */
export function compileFilters(
  filters: readonly z.output<typeof filterSchema>[],
  isSecret: (index: number) => boolean,
): (body: Uint8Array) => Uint8Array {
  const compiled = filters.map(({ regex: pattern, replace, scope, options }, index) => ({
    expression: compileRegex(pattern, options.replace(/[jou]/g, "") + (scope === "global" ? "g" : "")),
    replacement: isSecret(index) ? replace.replaceAll("$", () => "$$") : toJavaScriptReplacement(replace),
  }));
  const apply = (text: string) =>
    compiled.reduce((result, { expression, replacement }) => result.replace(expression, replacement), text);
  return (body) => {
    const text = toExactText(body);
    // Latin-1 gives back every byte that no filter touches.
    return text === undefined
      ? Buffer.from(apply(Buffer.from(body).toString("latin1")), "latin1")
      : toBytes(apply(text));
  };
}
