import { CredentialError, type Keyring, SEALED_MARK } from "../config/keyring.ts";
import type { Address } from "../config/records.ts";
import { namesGatewayKey, referenceIn, unseal } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import type { PluginRegistry } from "../pipeline/builtin.ts";
import { forEachString, type JsonObject, mapStrings, type Path } from "../support/json.ts";
import { type Problem, problemAt } from "./problems.ts";

export const MASK = "******";

const SOUNDS_SECRET = /auth|cookie|key|token|secret|passw|credential|sig|code/i;
/** Catches a credential under a misspelt name, or in a field that the plugin ignores. */
const SECRET_FIELD = /(?:passw(?:or)?d|secret(?:_?key)?|api_?key|token)$/i;
const URI_FIELD = /^(?:uri|\w+_uri|http_path)$/;
/** A template such as `Bearer $http_token` holds no credential itself. */
const VARIABLE_ONLY = /^(?:\w+ )?\$\{?\w+\}?$/;

/** Where in a string a credential begins; `certain` is false for a query that merely could hold one. */
interface Secret {
  start: number;
  certain: boolean;
}

/** Plugin metadata is read as if it stood under `plugins`. */
const rooted = ({ kind, id }: Address, path: Path): Path =>
  kind === "plugin_metadata" ? ["plugins", id, ...path] : path;

/** The places whose strings are revealed before use. */
export function mayRefer(path: Path): boolean {
  return (
    path[0] === "plugins" || path.some((step) => step === "function" || step === "notify" || step === "req_headers")
  );
}

function matchesField(pattern: string, path: Path): boolean {
  const steps = pattern.split(".");
  return steps.length === path.length && steps.every((step, index) => step === "*" || step === String(path[index]));
}

function isDeclaredSecret(path: Path, plugins: PluginRegistry): boolean {
  const nameAt = Math.max(path.lastIndexOf("function") + 1, path[0] === "plugins" ? 1 : 0);
  if (nameAt === 0) return false;
  return [nameAt, 1].some((position) => {
    const plugin = plugins.get(String(path[position]));
    return plugin?.secretFields?.some((pattern) => matchesField(pattern, path.slice(position + 1))) ?? false;
  });
}

function findInHeader(text: string, path: Path): Secret | undefined {
  const headersAt = path.findLastIndex((step) => typeof step === "string" && step.endsWith("headers"));
  if (headersAt === -1) return undefined;
  // In a list of `{key, value}`, `key` is where a header's name stands.
  const isName = typeof path.at(-2) === "number" && path.at(-1) === "key";
  if (!isName && path.slice(headersAt + 1).some((step) => SOUNDS_SECRET.test(String(step)))) {
    const isTemplate = path[headersAt - 1] !== "notify" && VARIABLE_ONLY.test(text);
    return isTemplate ? undefined : { start: 0, certain: true };
  }
  const [line, name = ""] = /^([^\s:]+):\s*/.exec(text) ?? [];
  return line && SOUNDS_SECRET.test(name) ? { start: line.length, certain: true } : undefined;
}

function findByName(text: string, path: Path): Secret | undefined {
  return SECRET_FIELD.test(String(path.at(-1))) && !VARIABLE_ONLY.test(text) ? { start: 0, certain: true } : undefined;
}

/** `regex_uri` is a list in which each pattern is followed by the URI that it leads to. */
const holdsUri = (path: Path) =>
  path.at(-2) === "regex_uri" ? Number(path.at(-1)) % 2 === 1 : URI_FIELD.test(String(path.at(-1)));

function findSecret(text: string, path: Path, plugins: PluginRegistry): Secret | undefined {
  if (text === "" || !(mayRefer(path) || path.at(-1) === "http_path") || path.includes("_meta") || referenceIn(text))
    return undefined;
  if (isDeclaredSecret(path, plugins)) return { start: 0, certain: true };
  if (path.at(-2) === "notify" && path.at(-1) === "uri") {
    // A chat webhook's path is its credential.
    const start = /^\w+:\/\/[^/?]*[/?]/.exec(text)?.[0].length;
    return start && start < text.length ? { start, certain: true } : undefined;
  }
  const query = holdsUri(path) ? text.indexOf("?") + 1 : 0;
  return query > 0 && query < text.length
    ? { start: query, certain: SOUNDS_SECRET.test(text.slice(query)) }
    : (findInHeader(text, path) ?? findByName(text, path));
}

/** Encrypts every literal credential. `exposed` lists those that stay readable for want of a DATA_KEY. */
export function seal(
  address: Address,
  value: JsonObject,
  plugins: PluginRegistry,
  keyring: Keyring,
): { value: JsonObject; exposed: Path[] } {
  const exposed: Path[] = [];
  const sealed = mapStrings(value, (text, path) => {
    const secret = findSecret(text, rooted(address, path), plugins);
    if (secret?.certain && !keyring.canSeal) exposed.push(path);
    return secret ? text.slice(0, secret.start) + keyring.seal(text.slice(secret.start)) : text;
  });
  return { value: sealed, exposed };
}

/** Decrypts what can be. The rest stays as it is, and `problems` says why. */
export function unsealAll(value: JsonObject, env: Bindings): { value: JsonObject; problems: Problem[] } {
  const problems: Problem[] = [];
  const opened = mapStrings(value, (text, path) => {
    try {
      return unseal(text, env);
    } catch (error) {
      if (!(error instanceof CredentialError)) throw error;
      problems.push(
        problemAt(
          path,
          `cannot be decrypted: ${error.message}; add that key to DATA_KEY, or send the credential again`,
        ),
      );
      return text;
    }
  });
  return { value: opened, problems };
}

/** Hides every credential, encrypted or not. Of a plugin that is not known, any string could be one. */
export function mask(address: Address, value: JsonObject, plugins: PluginRegistry): JsonObject {
  return mapStrings(value, (text, ownPath) => {
    const path = rooted(address, ownPath);
    const isUnknown =
      path[0] === "plugins" && !plugins.has(String(path[1])) && ownPath.join() !== "id" && !referenceIn(text);
    const start = text.includes(SEALED_MARK)
      ? text.indexOf(SEALED_MARK)
      : isUnknown
        ? 0
        : findSecret(text, path, plugins)?.start;
    return start === undefined ? text : text.slice(0, start) + MASK;
  });
}

function objectToText(text: string, path: Path, plugins: PluginRegistry): string | undefined {
  const secret = findSecret(text, path, plugins);
  if (secret && text.slice(secret.start) === MASK)
    return "is a masked credential, as the viewer key reads it; send the real one";
  if (!mayRefer(path))
    return path.at(-1) === "http_path" && /\$env:\/\//i.test(text) ? "cannot hold a $ENV:// reference" : undefined;
  if (/^\$secret:\/\//i.test(text))
    return "not supported: $secret://; store it with `wrangler secret put NAME` and write $ENV://NAME";
  const reference = referenceIn(text);
  if (reference) return namesGatewayKey(reference) ? "cannot read one of the gateway's own keys" : undefined;
  return /\$env:\/\//i.test(text) ? "a $ENV:// reference must be the whole value" : undefined;
}

/** Strings that would be sent as text when a credential was meant. */
export function credentialProblems(address: Address, value: JsonObject, plugins: PluginRegistry): Problem[] {
  const problems: Problem[] = [];
  forEachString(value, (text, path) => {
    const objection = objectToText(text, rooted(address, path), plugins);
    if (objection) problems.push(problemAt(path, objection));
  });
  return problems;
}
