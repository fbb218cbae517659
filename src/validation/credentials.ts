import { CredentialError, type Keyring, SEALED_MARK } from "../config/keyring.ts";
import type { Address } from "../config/records.ts";
import { namesGatewayKey, referenceIn, unseal } from "../config/secrets.ts";
import { fromTypedText, toTypedText } from "../config/typed-text.ts";
import type { Bindings } from "../env.ts";
import { innerNameAt } from "../pipeline/inner-plugins.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { forEachString, type JsonObject, mapScalars, mapStrings, type Path } from "../support/json.ts";
import { type Problem, problemAt } from "./problems.ts";
import { findSecret, isComparedCredential, mayRefer, rooted } from "./secret-places.ts";

export const MASK = "******";
const IS_MASKED = "is a masked credential, as the viewer key reads it; send the real one";

/** Encrypts every literal credential. `exposed` lists those that stay readable for want of a DATA_KEY. */
export function seal(
  address: Address,
  value: JsonObject,
  plugins: PluginRegistry,
  keyring: Keyring,
): { value: JsonObject; exposed: Path[] } {
  const exposed: Path[] = [];
  const sealed = mapScalars(value, (scalar, path) => {
    const secret = findSecret(scalar, rooted(address, path), plugins);
    if (secret?.certain && !keyring.canSeal) exposed.push(path);
    if (!secret || !keyring.canSeal) return scalar;
    if (typeof scalar !== "string") return keyring.seal(toTypedText(scalar));
    return scalar.slice(0, secret.start) + keyring.seal(scalar.slice(secret.start));
  });
  return { value: sealed, exposed };
}

/** Decrypts what can be. The rest stays as it is, and `problems` says why. */
export function unsealAll(value: JsonObject, env: Bindings): { value: JsonObject; problems: Problem[] } {
  const problems: Problem[] = [];
  const opened = mapStrings(value, (text, path) => {
    try {
      return text.includes(SEALED_MARK) ? fromTypedText(unseal(text, env)) : text;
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

/** Hides every credential, encrypted or not. Of a plugin that is not known, any string or number could be one. */
export function mask(address: Address, value: JsonObject, plugins: PluginRegistry): JsonObject {
  return mapScalars(value, (scalar, ownPath) => {
    const path = rooted(address, ownPath);
    const text = String(scalar);
    const plugin = String(path[innerNameAt(path, plugins) ?? 1]);
    const isUnknown = path[0] === "plugins" && !plugins.has(plugin) && ownPath.join() !== "id";
    const isHidden = isUnknown || (text !== "" && isComparedCredential(value, ownPath));
    if (isHidden && typeof scalar !== "boolean" && !referenceIn(text)) return MASK;
    const starts = [findSecret(scalar, path, plugins)?.start ?? -1, text.indexOf(SEALED_MARK)].filter((at) => at >= 0);
    return starts.length === 0 ? scalar : text.slice(0, Math.min(...starts)) + MASK;
  });
}

function objectToText(text: string, path: Path, plugins: PluginRegistry): string | undefined {
  const secret = findSecret(text, path, plugins);
  if (secret && text.slice(secret.start) === MASK) return IS_MASKED;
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
    const isMasked = text === MASK && isComparedCredential(value, path);
    const objection = isMasked ? IS_MASKED : objectToText(text, rooted(address, path), plugins);
    // Stored `vars` may hold any text.
    if (objection)
      problems.push({ ...problemAt(path, objection), ...(path[0] === "vars" && { sparesStored: ["vars"] }) });
  });
  return problems;
}
