import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  LineCounter,
  type Node,
  type Pair,
  parseDocument,
  type Scalar,
  visit,
  type YAMLMap,
} from "yaml";
import { isObject, type JsonObject, type Path } from "../../support/json.ts";
import type { Fault } from "./decode.ts";
import { locator } from "./locate.ts";
import { describeSyntaxError, findMishap } from "./syntax.ts";
import { expand, hideBraces, type Variables } from "./variables.ts";

export type Format = "YAML" | "JSON";

export interface Parsed {
  document: JsonObject;
  /** The same, with every unquoted number and boolean as it was written. */
  spelled: unknown;
  /** The line of the field at `path` or, when there is none, of the nearest thing that holds it. */
  lineOf(path: Path): number;
}

const MOST_ALIASES = 100_000;
/** Document, map, pair, list, map, pair. Further down, a field named `id` is some plugin's own. */
const RESOURCE_FIELD_DEPTH = 6;
const ID_FIELD = /^(?:id|(?:upstream|service|plugin_config|group)_id)$/;

interface Context {
  format: Format;
  variables: Variables;
  /** Collects how each scalar that is not text was written. */
  spellings: Map<Scalar, string | undefined>;
}

type Complain = (node: unknown, message: string) => void;

/** An unquoted variable takes the type of its value, but only where that loses nothing. */
function typed(text: string): unknown {
  if (text === "true" || text === "false") return text === "true";
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}

/** YAML reads 007 as 7, 1.10 as 1.1 and rounds a long number, each of which would change a name. */
function isTextInDisguise({ value, source = "" }: Scalar, field: string): boolean {
  if (typeof value !== "number") return false;
  if (field === "username") return true;
  // Such as the commit 1e40000.
  if (!Number.isFinite(value)) return /\d/.test(source);
  if (ID_FIELD.test(field)) return !/^[1-9]\d{0,14}(?:\.0)?$/.test(source);
  return /^\d+$/.test(source) && String(value) !== source;
}

/** `field` is undefined for a key, and empty for anything but a resource's own field. */
function settleScalar(node: Scalar, field: string | undefined, context: Context) {
  const isKey = field === undefined;
  const isPlain = node.type === "PLAIN" && !node.tag;
  if (typeof node.value === "symbol") return [];
  if (node.anchor && node.source === "" && isPlain)
    return ["this anchor has no value; if & starts a text, put it in quotes"];
  if (typeof node.value !== "string") {
    if (isKey || isTextInDisguise(node, field)) node.value = node.source;
    else if (isPlain && node.value !== null) context.spellings.set(node, node.source);
    return typeof node.value === "number" && !Number.isFinite(node.value) ? ["a number must be finite"] : [];
  }
  const { text, used, problems } = expand(node.value, context.variables);
  node.value = used && isPlain && !isKey && field !== "username" ? typed(text) : text;
  if (node.value !== text) context.spellings.set(node, text);
  if (!isPlain || used) return problems;
  if (/^\s|\s$|^\p{Cf}|\p{Cf}$/u.test(text))
    return ["a no-break space or invisible character stands here; remove it, or use quotes"];
  if (/^[“‘„].*[”’“]$/.test(text)) return ["these are typographic quotes; use straight ones"];
  return context.format === "JSON" ? ["not valid JSON: text must be in double quotes, and there are no comments"] : [];
}

function checkKeys(map: YAMLMap, complain: Complain): void {
  const seen = new Set<unknown>();
  for (const { key, value } of map.items) {
    if (isAlias(key)) continue;
    if (!isScalar(key)) complain(key ?? map, "a key must be text; is a template left unfilled?");
    else if (seen.has(key.value)) complain(key, "this key is there twice");
    // In `{key:secret}` the whole is a key, which a later message would quote.
    else if (value === null) complain(key, 'a key lacks its ": " and value');
    else seen.add(key.value);
  }
}

/** Expands variables in place, and objects to whatever would be misread. */
function settle(tree: Document, context: Context, complain: Complain): void {
  const anchors = new Set<string | undefined>();
  const maps: YAMLMap[] = [];
  visit(tree, {
    Node(position, node, ancestors) {
      anchors.add(node.anchor);
      if (isMap(node)) maps.push(node);
      if (isAlias(node) && !anchors.has(node.source))
        complain(node, "this alias has no anchor above it; if * starts a text, put the text in quotes");
      if (node.tag && !/^tag:yaml\.org,2002:(?:str|int|float|bool|null|map|seq|merge)$/.test(node.tag))
        complain(node, "tags are not supported; if ! starts a text, put the text in quotes");
      if (!isScalar(node)) return;
      const { key } = ancestors.at(-1) as Partial<Pair>;
      const isOwnField = ancestors.length === RESOURCE_FIELD_DEPTH;
      const field = position === "key" ? undefined : String(isOwnField && isScalar(key) ? key.value : "");
      for (const problem of settleScalar(node, field, context)) complain(node, problem);
    },
  });
  for (const map of maps) checkKeys(map, complain);
}

/** One parser reads both formats, since JSON is YAML, and so both get line numbers. */
export function parseText(text: string, format: Format, variables: Variables): Parsed | Fault[] {
  const lineCounter = new LineCounter();
  const options = { lineCounter, merge: format === "YAML", uniqueKeys: false, prettyErrors: false };
  const tree: Document = parseDocument(hideBraces(text), options);
  const lineAt = (offset = 0) => Math.max(1, lineCounter.linePos(Math.min(offset, text.trimEnd().length)).line);
  const orMishap = (faults: Fault[]) => {
    const mishap = findMishap(text);
    return mishap ? [{ line: lineAt(mishap.offset), message: mishap.message }] : faults;
  };

  // Errors after the first are mostly its echoes.
  const [error] = tree.errors;
  if (error) return orMishap([{ line: lineAt(error.pos[0]), message: describeSyntaxError(error, text, format) }]);

  const faults: Fault[] = [];
  const spellings: Context["spellings"] = new Map();
  settle(tree, { format, variables, spellings }, (node, message) =>
    faults.push({ line: lineAt((node as Node).range?.[0]), message }),
  );
  if (faults.length > 0) return orMishap(faults.sort((one, other) => one.line - other.line));

  const toJson = (): unknown => JSON.parse(JSON.stringify(tree.toJS({ maxAliasCount: MOST_ALIASES }) ?? {}));
  let document: unknown;
  try {
    document = toJson();
  } catch {
    return [{ line: 1, message: "an alias contains itself or expands too far, or << merges what is not a mapping" }];
  }
  if (!isObject(document)) return orMishap([{ line: 1, message: "expected lists such as routes: at the top level" }]);
  const nodeAt = locator(tree);
  for (const [node, spelling] of spellings) node.value = spelling;
  return { document, spelled: toJson(), lineOf: (path) => lineAt(nodeAt(path)?.range?.[0]) };
}
