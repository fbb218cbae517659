import { Buffer } from "node:buffer";
import { GatewayError } from "./gateway-error.ts";

export interface ParsedPath {
  /** What goes upstream: escapes as sent, dot segments resolved. */
  escaped: string;
  /** What routes match: decoded, with runs of slashes merged. */
  decoded: string;
}

export interface RequestTarget extends ParsedPath {
  scheme: string;
  /** The host as the client wrote it, with its port. */
  authority: string;
  /** Without the question mark. */
  query: string;
}

const NEEDS_WORK = /[^!$&-[\]-~]|\/[/.]/;
const UNSAFE_ON_THE_WIRE = /[^!$-[\]-~]+/gu;
/** Backslashes and `;` count too, because some servers read `..\` and `..;` as `../`. */
const DOT_SEGMENT = /[/\\]\.\.?(?:[/\\;]|$)/;
/** Whatever some language's regular expressions take for the end of a line. */
export const LINE_BREAK = /[\n\v\f\r\u0085\u2028\u2029]/;
const AUTHORITY = /^(?:[\w-]+(?:\.[\w-]+)*\.?|\[[0-9a-f:.]+\])(?::(\d{0,5}))?$/i;

/** Never throws: bytes that are not UTF-8 become U+FFFD, and a stray `%` stays. */
export function percentDecode(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

/** Escapes only what cannot stand in a request line, or what a URL parser would reinterpret. */
export function escapeUnsafe(text: string): string {
  return text.replace(UNSAFE_ON_THE_WIRE, (run) => encodeURIComponent(run.toWellFormed()));
}

export const mergeSlashes = (path: string): string => path.replace(/\/{2,}/g, "/");

export function resolveDotSegments(path: string): string {
  const segments = path.split("/").slice(1);
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  const last = segments.at(-1);
  if (last === "." || last === "..") kept.push("");
  return `/${kept.join("/")}`;
}

/** Refuses a path that a route and its upstream could read as two different places. */
export function parsePath(path: string): ParsedPath {
  if (!NEEDS_WORK.test(path)) return { escaped: path, decoded: path };
  const escaped = escapeUnsafe(resolveDotSegments(path));
  const decoded = mergeSlashes(percentDecode(escaped));
  if (DOT_SEGMENT.test(decoded)) throw new GatewayError(400, "the path holds an escaped dot segment");
  if (decoded.includes("\0")) throw new GatewayError(400, "the path holds a NUL byte");
  return { escaped, decoded };
}

/** A path that a plugin or a setting built, made fit to send. Here even a plain `..` is refused, as it could climb. */
export function safePath(path: string): string {
  if (path.startsWith("/") && !NEEDS_WORK.test(path) && !path.includes("?")) return path;
  if (!path.startsWith("/") || DOT_SEGMENT.test(path))
    throw new GatewayError(400, "the rewritten path is not a plain absolute path");
  return parsePath(path.replaceAll("?", "%3F")).escaped;
}

export function splitQuery(target: string): [path: string, query: string] {
  const mark = target.indexOf("?");
  return mark === -1 ? [target, ""] : [target.slice(0, mark), target.slice(mark + 1)];
}

/** Splits an absolute URL by hand, since `URL` would resolve `%2e%2e` before it could be refused. */
export function parseTarget(url: string): RequestTarget {
  const authorityStart = url.indexOf("://") + 3;
  const queryMark = url.indexOf("?", authorityStart);
  const pathEnd = queryMark === -1 ? url.length : queryMark;
  const slash = url.indexOf("/", authorityStart);
  const pathStart = slash === -1 || slash > pathEnd ? pathEnd : slash;
  const { escaped, decoded } = parsePath(url.slice(pathStart, pathEnd) || "/");
  return {
    scheme: url.slice(0, authorityStart - 3),
    authority: url.slice(authorityStart, pathStart),
    escaped,
    decoded,
    query: queryMark === -1 ? "" : escapeUnsafe(url.slice(queryMark + 1)),
  };
}

/** Whether this is a host and perhaps a port, with nothing that a URL parser could take for a user or a path. */
export function isAuthority(text: string): boolean {
  const match = AUTHORITY.exec(text);
  return match !== null && Number(match[1] ?? 0) <= 65535;
}

export function splitAuthority(authority: string): { host: string; port: string | undefined } {
  const colon = authority.lastIndexOf(":");
  if (colon === -1 || authority.endsWith("]")) return { host: authority, port: undefined };
  return { host: authority.slice(0, colon), port: authority.slice(colon + 1) };
}

/** A host as routes compare it: in lower case, and without the final dot that DNS allows. */
export const plainHost = (host: string): string => host.toLowerCase().replace(/\.$/, "");

/** An IPv6 address stands in brackets in a URL or a Host header, and nowhere else. */
export const withoutBrackets = (host: string): string => host.replace(/^\[(.*)\]$/, "$1");

export function joinQueries(first: string, second: string): string {
  return first && second ? `${first}&${second}` : first || second;
}

export function withQuery(path: string, query: string): string {
  return query ? `${path}?${query}` : path;
}

/** The part of `escaped` that decodes to the last `tailLength` characters of `decoded`, which follow a slash. */
export function escapedTail({ escaped, decoded }: ParsedPath, tailLength: number): string {
  const prefix = decoded.slice(0, decoded.length - tailLength);
  if (escaped === decoded) return escaped.slice(prefix.length);
  const separators = /(?:\/|%2f)+/gi;
  for (const character of prefix) if (character === "/") separators.exec(escaped);
  return mergeSlashes(escaped.slice(separators.lastIndex));
}
