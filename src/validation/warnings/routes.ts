import type { Draft } from "../../config/records.ts";
import { isReserved } from "../../pipeline/reserved.ts";
import { forEachString, type Path } from "../../support/json.ts";
import { warningAt } from "./wording.ts";

const USE_PARAMETER = "write :name for a whole segment, or a final *name for the rest";
const USE_VARS = 'use :name or a final *, and test the rest in vars, as in ["uri", "~~", "^/users/[0-9]+$"]';

/** What other frameworks read as a pattern, and what no decoded path holds. The first that fits is said. */
const MISREADINGS: [sign: RegExp, explanation: string][] = [
  [/\{[^/]*\}|<[^/]*>|\/\[[^/]*\](?:\/|$)/, `brackets are plain text here and capture nothing; ${USE_PARAMETER}`],
  [/\/:[\w-]+\?(?:\/|$)/, "a segment cannot be optional; list the path with and without it in uris"],
  [/\/:[\w-]*[^\w/-]/, `all that follows the colon is the parameter's name, and restricts nothing; ${USE_VARS}`],
  [/[-.]:\w/, `a colon captures only at the start of a segment; ${USE_PARAMETER}`],
  [/\/\.\*|\.\+|\\|\$$|\([^/]*[|+?]|\[\^|\[\w-\w/, `is plain text here, not a regular expression; ${USE_VARS}`],
  [/[?#]/, 'only the path is matched; test the query in vars, as in ["arg_page", "==", "1"]'],
  [/%[0-9a-f]{2}/i, "paths are matched decoded; write the character in place of its escape"],
  [/\/\/|\/\.\.?(?:\/|$)/, "paths are matched with slashes merged and dot segments resolved; write it so"],
  [/\s$/, "ends in white space, which is part of the path; remove it"],
];

/** Those that have a value only after a route has been chosen. */
const LATE_VARIABLE = /^(?:consumer_(?:name|group_id)|status|upstream_(?:status|http_.+)|balancer_ip)$/;
const JSON_PATH = /(?:^|\$\{?\s*)post_arg(?=\.)[\w.-]*(?:\[[*?'"\d:-]|\.[*.$])/;

function uriWarnings(uri: string, path: Path): string[] {
  if (isReserved(uri)) return [warningAt(path.slice(0, 1), `${uri} is reserved for the gateway and reaches no route`)];
  const [, explanation] = MISREADINGS.find(([sign]) => sign.test(uri)) ?? [];
  return explanation ? [warningAt(path, `${uri.slice(0, 100)}: ${explanation}`)] : [];
}

function lateVariableWarnings(text: string, path: Path): string[] {
  if (path.at(-1) !== 0 || !LATE_VARIABLE.test(text)) return [];
  const cure = "test it in a plugin, such as consumer-restriction or response-rewrite";
  return [warningAt(path, `${text} has no value while a route is being chosen; ${cure}`)];
}

function bodyPathWarnings(text: string, path: Path): string[] {
  if (!JSON_PATH.test(text)) return [];
  const cure = 'name one item, as in post_arg.items.0.type, or test a list of plain values with "has"';
  return [warningAt(path, `post_arg takes no JSONPath such as [*] or [0], so this finds nothing in JSON; ${cure}`)];
}

const CHECKS: [fields: string[], check: (text: string, path: Path) => string[]][] = [
  [["uri", "uris"], uriWarnings],
  [["vars"], lateVariableWarnings],
  [["vars", "plugins"], bodyPathWarnings],
];

/** Paths and variables that are valid, but do not match what their author meant. */
export function matchingWarnings({ kind, value }: Draft): string[] {
  const warnings: string[] = [];
  for (const [fields, check] of kind === "plugin_metadata" ? [] : CHECKS) {
    for (const field of fields)
      forEachString(value[field], (text, path) => warnings.push(...check(text, path)), [field]);
  }
  return warnings;
}
