import type * as z from "zod";
import type { Bindings } from "../env.ts";
import { childOf, forEachString, mapStrings, type Path, valueAt } from "../support/json.ts";
import { CredentialError, keyringOf, SEALED_MARK } from "./keyring.ts";
import { heldSecret, mayBeStoreBinding } from "./secrets-store/held.ts";
import { fromTypedText } from "./typed-text.ts";

const REFERENCE = /^\$env:\/\/([^/\p{Cc}]+)(?:\/(\P{Cc}+))?$/iu;
/** `Name: $ENV://X`, the one place where a reference follows other text. */
const HEADER_LINE_REFERENCE = /^([\w.-]+:\s*)(\$env:\/\/.+)$/i;
const GATEWAY_KEYS = new Set(["ADMIN_KEY", "VIEWER_KEY", "DATA_KEY"]);

export const isReference = (text: unknown): text is string => typeof text === "string" && REFERENCE.test(text);

/** True for text whose real value is known only once it has been revealed. */
export const isIndirect = (text: string): boolean => text.includes(SEALED_MARK) || referenceIn(text) !== undefined;

export function referenceIn(text: string): string | undefined {
  return isReference(text) ? text : HEADER_LINE_REFERENCE.exec(text)?.[2];
}

export function namesGatewayKey(reference: string): boolean {
  return GATEWAY_KEYS.has(REFERENCE.exec(reference)?.[1] ?? "");
}

function fieldOf(secret: unknown, field: string): unknown {
  try {
    return childOf(typeof secret === "string" ? JSON.parse(secret) : secret, field);
  } catch {
    return undefined;
  }
}

/** A Secrets Store binding must have been read ahead: see `readSecretsOf`. */
export function resolveReference(reference: string, env: Bindings): string {
  if (namesGatewayKey(reference)) throw new CredentialError(`${reference} names one of the gateway's own keys`);
  const [, name = "", field] = REFERENCE.exec(reference) ?? [];
  const whole = mayBeStoreBinding(name, env) ? heldSecret(name) : env[name];
  const secret = field === undefined ? whole : fieldOf(whole, field);
  if (typeof secret === "number" || (typeof secret === "string" && secret !== "")) return String(secret);
  throw new CredentialError(`${reference} does not resolve: the Worker has no such secret`);
}

/** Encryption covers the end of a string, which leaves a URI's address or a header's name readable. */
export function unseal(text: string, env: Bindings): string {
  const start = text.indexOf(SEALED_MARK);
  return start === -1 ? text : text.slice(0, start) + keyringOf(env).open(text.slice(start));
}

function revealText(stored: string, path: Path, env: Bindings): string {
  try {
    const text = unseal(stored, env);
    const reference = referenceIn(text);
    return reference === undefined ? text : text.slice(0, -reference.length) + resolveReference(reference, env);
  } catch (error) {
    throw error instanceof CredentialError ? new CredentialError(`${path.join(".")}: ${error.message}`) : error;
  }
}

/** Stored configuration as it is used: decrypted, with references resolved. Throws a CredentialError. */
export function reveal<Value>(stored: Value, env: Bindings): Value {
  return mapStrings(stored, (text, path) => fromTypedText(revealText(text, path, env)));
}

/** The text that encryption and references hide in `stored`. */
export function secretsIn(stored: unknown, revealed: unknown): string[] {
  const secrets: string[] = [];
  forEachString(stored, (text, path) => {
    const value = isIndirect(text) ? valueAt(revealed, path) : undefined;
    if (typeof value === "string") secrets.push(value.slice(text.indexOf(referenceIn(text) ?? SEALED_MARK)));
  });
  return secrets;
}

/** Reveals, then parses: what a reference stands for could not be checked at the write. */
export function revealAs<Schema extends z.ZodType>(schema: Schema, stored: unknown, env: Bindings): z.output<Schema> {
  const parsed = schema.safeParse(reveal(stored, env));
  if (parsed.success) return parsed.data;
  // The parser's own message could quote the value.
  throw new CredentialError(`${parsed.error.issues[0]?.path.join(".")}: the value is not valid for this field`);
}
