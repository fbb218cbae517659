import { type Document, isScalar, parseDocument, stringify, visit } from "yaml";
import { LIMITS } from "../config/limits.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { isDeeperThan, isObject } from "../support/json.ts";
import { keepSpelling } from "../validation/spelling.ts";
import { badRequest } from "./replies.ts";

const MOST_ALIASES = 20_000;

const refuse = (reason: string) => badRequest(`invalid request body: ${reason}`);

/** The library's own check of keys takes quadratic time, as does its search for anchors. */
function checkNodes(document: Document): void {
  let aliases = 0;
  visit(document, {
    Alias() {
      if (++aliases > MOST_ALIASES) throw refuse(`it has more than ${MOST_ALIASES} aliases`);
    },
    Map(_key, { items }) {
      const keys = items.map(({ key }) => (isScalar(key) && typeof key.value !== "symbol" ? String(key.value) : key));
      if (new Set(keys).size < keys.length) throw refuse("it is not valid YAML: a mapping repeats a key");
    },
  });
}

/** Writes aliases out, which refuses one that contains itself and leaves plain JSON. */
function expand(value: unknown): unknown {
  let size = 0;
  const text = JSON.stringify(value ?? null, (key, item: unknown) => {
    size += 4 + key.length + (typeof item === "string" ? item.length : 0);
    if (size > LIMITS.configurationBytes) throw refuse(`its aliases expand past ${LIMITS.configurationBytes} bytes`);
    if (typeof item === "number" && !Number.isFinite(item)) throw refuse("it holds .inf or .nan");
    return item;
  });
  return JSON.parse(text);
}

/** Turns unquoted numbers and booleans back into the text that was written. */
function spellOut(document: Document, isWanted: (position: unknown) => boolean): void {
  visit(document, {
    Scalar(position, node) {
      if (/^(?:number|boolean)$/.test(typeof node.value) && !node.tag && isWanted(position)) node.value = node.source;
    },
  });
}

/** The error gives the place and not the text, which can hold credentials. */
export function parseYaml(text: string, plugins: PluginRegistry): unknown {
  try {
    const document = parseDocument(text, { merge: true, logLevel: "error", uniqueKeys: false });
    const [error] = document.errors;
    if (error) throw refuse(`it is not valid YAML at line ${error.linePos?.[0].line} (${error.code})`);
    checkNodes(document);
    const toJson = () => expand(document.toJS({ maxAliasCount: MOST_ALIASES }));
    spellOut(document, (position) => position === "key");
    const typed = toJson();
    spellOut(document, () => true);
    // One that is too deep is refused later, with its place.
    return isObject(typed) && !isDeeperThan(typed, LIMITS.jsonDepth + 2)
      ? keepSpelling(typed, toJson(), plugins)
      : typed;
  } catch (error) {
    throw error instanceof GatewayError ? error : refuse("it is not valid YAML");
  }
}

export function toYaml(document: unknown): string {
  if (JSON.stringify(document).length > LIMITS.yamlBytes)
    throw new GatewayError(406, "the configuration is too large to export as YAML; ask for JSON");
  return `${stringify(document, { aliasDuplicateObjects: false })}#END\n`;
}
