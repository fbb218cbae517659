import type { RequestContext } from "../../pipeline/context.ts";
import { cookieOf } from "../../routing/variables.ts";
import { withoutParameters } from "../query.ts";

/** A place in a request where a credential can be. */
export interface CredentialSource {
  read(context: RequestContext): string | null | undefined;
  remove(context: RequestContext): void;
}

export function inHeader(name: string): CredentialSource {
  return { read: ({ headers }) => headers.get(name), remove: ({ headers }) => headers.delete(name) };
}

export function inQuery(name: string): CredentialSource {
  return {
    read: (context) => context.query && context.queryParameters.get(name),
    remove(context) {
      context.query = withoutParameters(context.query, (other) => other === name);
    },
  };
}

export function inCookie(name: string): CredentialSource {
  return {
    read: ({ headers }) => cookieOf(headers, name),
    remove({ headers }) {
      const pairs = headers.get("cookie")?.split(";") ?? [];
      const kept = pairs.filter((pair) => pair.split("=", 1)[0]?.trim() !== name);
      if (kept.length > 0) headers.set("cookie", kept.join(";").trim());
      else headers.delete("cookie");
    },
  };
}
