import { plainSpelling } from "../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../plugin-api/index.ts";

export const REQUEST_TARGET = "@request-target";
const MOST_NAMES = 100;
const PARAMETER = /[ ,](keyId|algorithm|headers|signature)="([^"]*)"/g;
const METHOD_OVERRIDE = /^x-(?:http-)?method(?:-override)?$/;

export interface Signature {
  keyId: string;
  algorithm: string;
  /** What is signed, in order, as the client spelt it. */
  names: string[];
  value: string;
}

/** A name may be listed once, so that the signed text cannot outgrow the request. */
export function parseSignature(authorization: string): Signature | undefined {
  const pairs = [...authorization.matchAll(PARAMETER)].map(([, name, value]) => [name, value]);
  const { keyId, algorithm, headers = "", signature }: Record<string, string> = Object.fromEntries(pairs);
  const names = headers.split(" ").filter(Boolean);
  const isSound = names.length <= MOST_NAMES && new Set(names.map(plainSpelling)).size === names.length;
  return keyId && algorithm && signature && isSound ? { keyId, algorithm, names, value: signature } : undefined;
}

/**
 * The path is decoded, unless it could then pass for another request's, as `/a%3Fb` for `/a?b`.
 * Bytes that are not UTF-8 could too, since they all decode to U+FFFD.
 */
function targetOf({ original: { method, path, decodedPath, query }, otherPaths }: Exchange): string {
  const isAmbiguous = otherPaths.length > 0 || /[?%\n\uFFFD]/.test(decodedPath);
  return `${method} ${isAmbiguous ? path : decodedPath}${query && `?${query}`}`;
}

export const headerOf = (exchange: Exchange, name: string): string | undefined =>
  exchange.readCredential({ in: "header", name });

export function signedText({ keyId, names }: Signature, exchange: Exchange): string {
  const lines = names.flatMap((name) => {
    if (name === REQUEST_TARGET) return targetOf(exchange);
    const value = headerOf(exchange, name);
    return value === undefined ? [] : `${name}: ${value}`;
  });
  return `${[keyId, ...lines].join("\n")}\n`;
}

/** Whether each of `required`, in lower case, is sent and signed. A header that overrides a signed method must be too. */
export function covers({ names }: Signature, required: readonly string[], exchange: Exchange): boolean {
  const signed = new Set(names.map((name) => name.toLowerCase()));
  const signsTarget = names.includes(REQUEST_TARGET);
  const sent = signsTarget && exchange.otherMethods.length > 0 ? exchange.headers.entries() : [];
  const overrides = sent.map(([name]) => name).filter((name) => METHOD_OVERRIDE.test(plainSpelling(name)));
  return [...required, ...overrides].every((name) =>
    name === REQUEST_TARGET ? signsTarget : signed.has(name) && headerOf(exchange, name) !== undefined,
  );
}
