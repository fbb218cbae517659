import { percentDecode } from "../http/target.ts";
import { withoutParameters } from "../plugin-api/helpers/query.ts";
import { cookieOf } from "../routing/variables.ts";
import type { CredentialSource } from "./registry.ts";

/** A credential without the word, such as Bearer, that may stand before it. */
export const bare = (presented: string): string => presented.replace(/^bearer +/i, "");

export function inHeader(name: string): CredentialSource {
  return {
    header: name.toLowerCase(),
    read({ headers }) {
      const presented = headers.asClaimed().get(name);
      // The node must not find another credential under a spelling that was not checked.
      headers.dropOtherSpellings(name);
      return presented;
    },
    holds: ({ headers }, credential) => headers.get(name)?.includes(credential) ?? false,
    remove: ({ headers }) => headers.delete(name),
  };
}

export function inQuery(name: string): CredentialSource {
  const without = (query: string) => withoutParameters(query, (other) => other === name);
  return {
    read: (context) => context.query && context.queryParameters.get(name),
    holds: (context, credential) =>
      context.query !== "" && context.queryParameters.getAll(name).some((value) => bare(value) === credential),
    remove(context) {
      context.query = without(context.query);
      // `$request_uri` and its like read this one.
      context.target = { ...context.target, query: without(context.target.query) };
    },
  };
}

export function inCookie(name: string): CredentialSource {
  const isNamed = (pair: string) => pair.split("=", 1)[0]?.trim() === name;
  const pairsOf = (cookies: string | null) => cookies?.split(";") ?? [];
  return {
    read: ({ headers }) => cookieOf(headers, name),
    holds: ({ headers }, credential) =>
      pairsOf(headers.get("cookie")).some((pair) => isNamed(pair) && percentDecode(pair).includes(credential)),
    remove({ headers }) {
      const kept = pairsOf(headers.get("cookie")).filter((pair) => !isNamed(pair));
      if (kept.length > 0) headers.set("cookie", kept.join(";").trim());
      else headers.delete("cookie");
    },
  };
}
