import type { Address } from "../config/records.ts";
import { referenceIn } from "../config/secrets.ts";
import { innerNameAt } from "../pipeline/inner-plugins.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { type Path, type Scalar, valueAt } from "../support/json.ts";

const SOUNDS_SECRET = /auth|cookie|key|token|secret|passw|credential|sig|code/i;
/** Catches a credential under a misspelt name, or in a field that the plugin ignores. */
const SECRET_FIELD = /(?:passw(?:or)?d|secret(?:_?key)?|api_?key|token)$/i;
const URI_FIELD = /^(?:uri|\w+_uri|http_path|endpoint_addrs?)$/;
/** A template such as `Bearer $http_token` holds no credential itself. */
const VARIABLE_ONLY = /^(?:\w+ )?\$\{?\w+\}?$/;

/** Where in a value's text a credential begins; `certain` is false for a query that merely could hold one. */
interface Secret {
  start: number;
  certain: boolean;
}

const WHOLE: Secret = { start: 0, certain: true };

/** Plugin metadata is read as if it stood under `plugins`. */
export const rooted = ({ kind, id }: Address, path: Path): Path =>
  kind === "plugin_metadata" ? ["plugins", id, ...path] : path;

/** The places that are decrypted before use. */
const isRevealed = (path: Path): boolean =>
  path[0] === "plugins" || path.some((step) => step === "function" || step === "notify" || step === "req_headers");

/** The places where a string may be a reference. */
export const mayRefer = (path: Path): boolean => path[0] === "vars" || isRevealed(path);

/** A secret field that holds a list or an object is secret throughout. */
function isInField(pattern: string, path: Path): boolean {
  const steps = pattern.split(".");
  return steps.length <= path.length && steps.every((step, index) => step === "*" || step === String(path[index]));
}

function isDeclaredSecret(path: Path, plugins: PluginRegistry): boolean {
  const nameAt = Math.max(path.lastIndexOf("function") + 1, path[0] === "plugins" ? 1 : 0);
  if (nameAt === 0) return false;
  return [nameAt, 1, innerNameAt(path, plugins) ?? 1].some((position) => {
    const plugin = plugins.get(String(path[position]));
    return plugin?.secretFields?.some((pattern) => isInField(pattern, path.slice(position + 1))) ?? false;
  });
}

function findInHeader(text: string, path: Path): Secret | undefined {
  const headersAt = path.findLastIndex((step) => typeof step === "string" && step.endsWith("headers"));
  if (headersAt === -1) return undefined;
  // In a list of `{key, value}`, `key` is where a header's name stands.
  const isName = typeof path.at(-2) === "number" && path.at(-1) === "key";
  if (!isName && path.slice(headersAt + 1).some((step) => SOUNDS_SECRET.test(String(step)))) {
    const isTemplate = path[headersAt - 1] !== "notify" && VARIABLE_ONLY.test(text);
    return isTemplate ? undefined : WHOLE;
  }
  const [line, name = ""] = /^([^\s:]+):\s*/.exec(text) ?? [];
  return line && SOUNDS_SECRET.test(name) ? { start: line.length, certain: true } : undefined;
}

/** The names of the fields on a path. A plugin's name and a node's address are none. */
const fieldsOn = (path: Path): string[] =>
  path.filter(
    (step, index): step is string =>
      typeof step === "string" && path[index - 1] !== "nodes" && !(index === 1 && path[0] === "plugins"),
  );

/** A boolean under such a name, like `base64_secret`, is a switch. */
function findByName(value: Scalar, path: Path): Secret | undefined {
  if (typeof value === "boolean" || VARIABLE_ONLY.test(String(value))) return undefined;
  return fieldsOn(path).some((field) => SECRET_FIELD.test(field)) ? WHOLE : undefined;
}

function findInUri(text: string, path: Path): Secret | undefined {
  if (path.at(-2) === "notify" && path.at(-1) === "uri") {
    // A chat webhook's path is its credential.
    const start = /^\w+:\/\/[^/?]*[/?]/.exec(text)?.[0].length;
    return start && start < text.length ? { start, certain: true } : undefined;
  }
  // `regex_uri` is a list in which each pattern is followed by the URI that it leads to.
  const holdsUri =
    path.at(-2) === "regex_uri" ? Number(path.at(-1)) % 2 === 1 : fieldsOn(path).some((field) => URI_FIELD.test(field));
  const start = holdsUri ? text.indexOf("?") + 1 : 0;
  return start > 0 && start < text.length ? { start, certain: SOUNDS_SECRET.test(text.slice(start)) } : undefined;
}

/** The one rule for what is encrypted and masked. It goes by the place, so a number is as secret as a string there. */
export function findSecret(value: Scalar, path: Path, plugins: PluginRegistry): Secret | undefined {
  const text = String(value);
  if (text === "" || !(isRevealed(path) || path.at(-1) === "http_path") || path.includes("_meta") || referenceIn(text))
    return undefined;
  if (isDeclaredSecret(path, plugins)) return WHOLE;
  return findByName(value, path) ?? findInHeader(text, path) ?? findInUri(text, path);
}

const SECRET_VARIABLE =
  /^(?:http_|arg_|cookie_|post_arg).*(?:authorization|key|token|secret|passw(?:or)?d|signature)$/i;

/** What a condition compares a credential with, as in `["http_x_api_key", "==", "…"]`. It is masked, and not encrypted. */
export function isComparedCredential(resource: unknown, path: Path): boolean {
  if (!path.includes("vars") && !path.includes("filter") && !path.includes("case")) return false;
  // The operand is the rule's last item, or stands in a list that is.
  return [1, 2].some((depth) => {
    const rule = valueAt(resource, path.slice(0, -depth));
    if (!Array.isArray(rule) || path.at(-depth) !== rule.length - 1 || rule.length < 2) return false;
    const isPattern = rule.at(-2) === "~~" || rule.at(-2) === "~*";
    return !isPattern && typeof rule[0] === "string" && SECRET_VARIABLE.test(rule[0]);
  });
}
