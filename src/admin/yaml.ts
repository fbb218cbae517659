// The CLI's library, `yaml`, keeps comments and positions, and would be 18 KB more of the gzipped Worker.
import { dump, FAILSAFE_SCHEMA, load, Type, YAMLException } from "js-yaml";
import { LIMITS } from "../config/limits.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { isDeeperThan, isObject } from "../support/json.ts";
import { keepSpelling } from "../validation/spelling.ts";
import { badRequest } from "./replies.ts";

/** These bound the parser's work. A configuration's own limits are lower, and are checked later. */
const PARSER_LIMITS = { maxDepth: 500, maxTotalMergeKeys: 1_000_000 };
const VERSION_1_1 = /^%YAML[ \t]+1\.1\b/m;

const refuse = (reason: string) => badRequest(`invalid request body: ${reason}`);

/** An unquoted number or boolean, with the text that was written. As a key it is that text. */
class Unquoted {
  readonly value: number | boolean;
  readonly text: string;
  /** The parser calls `toString` only on a key that is no plain object. */
  readonly [Symbol.toStringTag] = "Unquoted";

  constructor(value: number | boolean, text: string) {
    this.value = value;
    this.text = text;
  }

  toString(): string {
    return this.text;
  }
}

function scalarType(name: string, pattern: RegExp, construct: (text: string) => unknown): Type {
  return new Type(`tag:yaml.org,2002:${name}`, {
    kind: "scalar",
    resolve: (text) => pattern.test(text ?? ""),
    construct,
  });
}

const spelled = (name: string, pattern: RegExp, read: (text: string) => number | boolean) =>
  scalarType(name, pattern, (text) => new Unquoted(read(text), text));

/** A node with a tag of the user's own is read as if it had none. */
const OTHER_TAGS = (["scalar", "sequence", "mapping"] as const).map((kind) => new Type("", { kind, multi: true }));

const schemaOf = (...types: Type[]) =>
  FAILSAFE_SCHEMA.extend({
    implicit: [
      scalarType("null", /^(?:~|null|Null|NULL|)$/, () => null),
      scalarType("merge", /^<<$/, String),
      ...types,
    ],
    explicit: OTHER_TAGS,
  });

const FLOAT = /^(?:[-+]?(?:(?:\.\d+|\d+(?:\.\d*)?)(?:[eE][-+]?\d+)?|\.(?:inf|Inf|INF))|\.(?:nan|NaN|NAN))$/;

const SCHEMA_1_2 = schemaOf(
  spelled("bool", /^(?:[Tt]rue|TRUE|[Ff]alse|FALSE)$/, (text) => /^t/i.test(text)),
  spelled("int", /^(?:[-+]?\d+|0o[0-7]+|0x[\da-fA-F]+)$/, Number),
  spelled("float", FLOAT, Number),
);

/** A leading 0 means octal, and a colon base 60. */
function integerOf11(text: string): number {
  const digits = text.replace(/^[-+]|_/g, "").replace(/^0([0-7]+)$/, "0o$1");
  const size = digits.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
  return text.startsWith("-") ? -size : size;
}

const SCHEMA_1_1 = schemaOf(
  spelled("bool", /^(?:true|false|y|yes|n|no|on|off)$/i, (text) => /^(?:t|y|on)/i.test(text)),
  spelled("int", /^[-+]?(?:\d[\d_]*(?::[0-5]?\d)*|0b[01_]+|0x[\da-fA-F_]+)$/, integerOf11),
  spelled("float", FLOAT, Number),
);

/** Writes aliases out, which refuses one that contains itself and leaves plain JSON. */
function expand(document: unknown, unquotedAs: "value" | "text"): unknown {
  let size = 0;
  const text = JSON.stringify(document ?? null, (key, node: unknown) => {
    const item = node instanceof Unquoted ? node[unquotedAs] : node;
    size += 4 + key.length + (typeof item === "string" ? item.length : 0);
    if (size > LIMITS.configurationBytes)
      throw refuse(`it is not valid YAML here: its aliases expand past ${LIMITS.configurationBytes} bytes`);
    if (typeof item === "number" && !Number.isFinite(item)) throw refuse("it holds .inf or .nan");
    return item;
  });
  return JSON.parse(text);
}

/** It gives the place and not the text, which can hold credentials. */
function refusalOf(error: unknown): GatewayError {
  if (error instanceof GatewayError) return error;
  if (!(error instanceof YAMLException && error.mark)) return refuse("it is not valid YAML");
  const cause = error.reason === "duplicated mapping key" ? ": a mapping repeats a key" : "";
  return refuse(`it is not valid YAML at line ${error.mark.line + 1}${cause}`);
}

export function parseYaml(text: string, plugins: PluginRegistry): unknown {
  try {
    const document = load(text, { schema: VERSION_1_1.test(text) ? SCHEMA_1_1 : SCHEMA_1_2, ...PARSER_LIMITS });
    const typed = expand(document, "value");
    // One that is too deep is refused later, with its place.
    return isObject(typed) && !isDeeperThan(typed, LIMITS.jsonDepth + 2)
      ? keepSpelling(typed, expand(document, "text"), plugins)
      : typed;
  } catch (error) {
    throw refusalOf(error);
  }
}

export function toYaml(document: unknown): string {
  if (JSON.stringify(document).length > LIMITS.yamlBytes)
    throw new GatewayError(406, "the configuration is too large to export as YAML; ask for JSON");
  return `${dump(document, { noRefs: true, lineWidth: -1, quotingType: '"' })}#END\n`;
}
