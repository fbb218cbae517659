import { parse } from "hono/utils/cookie";
import type { HeaderMap } from "../http/header-map.ts";

interface Jar {
  /** A plugin may change the header, and then it is divided again. */
  header: string;
  /** Each name's part of the header. It is checked and decoded only if it is read. */
  pairs: Map<string, string>;
}

const jars = new WeakMap<HeaderMap, Jar>();

function divide(header: string): Jar {
  const pairs = new Map<string, string>();
  for (const pair of header.split(";")) {
    const name = pair.slice(0, Math.max(0, pair.indexOf("="))).trim();
    const earlier = pairs.get(name);
    pairs.set(name, earlier === undefined ? pair : `${earlier};${pair}`);
  }
  return { header, pairs };
}

/** The first well-formed cookie of that name. The header is divided once, however many cookies are read. */
export function cookieOf(headers: HeaderMap, name: string): string | undefined {
  const header = headers.get("cookie");
  if (header === null) return undefined;
  let jar = jars.get(headers);
  if (jar?.header !== header) {
    jar = divide(header);
    jars.set(headers, jar);
  }
  const pairs = jar.pairs.get(name);
  if (pairs === undefined) return undefined;
  const cookies = parse(pairs, name);
  return Object.hasOwn(cookies, name) ? cookies[name] : undefined;
}
