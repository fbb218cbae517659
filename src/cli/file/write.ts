import { Document, visit } from "yaml";
import type { JsonObject } from "../../support/json.ts";
import type { Format } from "./parse.ts";
import { escapeVariables } from "./variables.ts";

/** Cut-off YAML is mostly still YAML, so a dump begins by saying how it ends. */
const PROMISE_OF_END = "# A Pulsegate configuration. If it has no #END line, it has been cut off.";

export const isCutOff = (text: string): boolean => text.includes(PROMISE_OF_END) && !/^#\s?END\s*$/m.test(text);

/** Quoted so that YAML 1.1, which APISIX reads, agrees on what is text. */
export function toYaml(value: unknown): string {
  const tree = new Document(value, { aliasDuplicateObjects: false, compat: "yaml-1.1" });
  visit(tree, {
    Scalar(_, node) {
      // JSON's spelling is the one that keeps every character of unusual text.
      if (/^<<$|^[“‘„]|[\p{C}\u2028\u2029]|^\s|\s$/u.test(String(node.value))) node.type = "QUOTE_DOUBLE";
    },
  });
  return tree.toString({ lineWidth: 0, doubleQuotedAsJSON: true });
}

/** A file that reads back as exactly this configuration. */
export function toFileText(document: JsonObject, format: Format): string {
  const lists = Object.entries(document).filter(
    ([name, list]) => name === "routes" || !(Array.isArray(list) && list.length === 0),
  );
  const json = escapeVariables(JSON.stringify(Object.fromEntries(lists), null, 2));
  return format === "JSON" ? `${json}\n` : `${PROMISE_OF_END}\n${toYaml(JSON.parse(json))}#END\n`;
}
