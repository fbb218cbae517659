import { percentDecode, type RequestTarget } from "../http/target.ts";
import { withoutBearer } from "../plugin-api/helpers/messages.ts";
import { withoutParameters } from "../plugin-api/helpers/query.ts";
import type { CredentialPlace } from "../plugin-api/index.ts";
import { cookieOf } from "../routing/variables.ts";
import type { RequestHeaders } from "./request-headers.ts";

interface Carrier {
  readonly headers: RequestHeaders;
  readonly queryParameters: URLSearchParams;
  query: string;
  target: RequestTarget;
}

interface Access {
  read(request: Carrier, name: string): string | null | undefined;
  /** Whether `credential` is here, even if it is not what `read` finds first. */
  holds(request: Carrier, name: string, credential: string): boolean;
  remove(request: Carrier, name: string): void;
}

const cookiePairs = ({ headers }: Carrier) => headers.get("cookie")?.split(";") ?? [];
const isNamed = (pair: string, name: string) => pair.split("=", 1)[0]?.trim() === name;

const ACCESS: Record<CredentialPlace["in"], Access> = {
  header: {
    read({ headers }, name) {
      const presented = headers.asClaimed().get(name);
      // The node must not find another credential under a spelling that was not checked.
      headers.dropOtherSpellings(name);
      return presented;
    },
    holds: ({ headers }, name, credential) => headers.asClaimed().get(name)?.includes(credential) ?? false,
    remove: ({ headers }, name) => headers.delete(name),
  },
  query: {
    read: (request, name) => (request.query === "" ? undefined : request.queryParameters.get(name)),
    holds: (request, name, credential) =>
      request.query !== "" && request.queryParameters.getAll(name).some((value) => withoutBearer(value) === credential),
    remove(request, name) {
      const without = (query: string) => withoutParameters(query, (other) => other === name);
      request.query = without(request.query);
      // `$request_uri` and its like read this one.
      request.target = { ...request.target, query: without(request.target.query) };
    },
  },
  cookie: {
    read: ({ headers }, name) => cookieOf(headers, name),
    holds: (request, name, credential) =>
      cookiePairs(request).some(
        (pair) => isNamed(pair, name) && (pair.includes(credential) || percentDecode(pair).includes(credential)),
      ),
    remove(request, name) {
      const kept = cookiePairs(request).filter((pair) => !isNamed(pair, name));
      if (kept.length > 0) request.headers.set("cookie", kept.join(";").trim());
      else request.headers.delete("cookie");
    },
  },
};

export const credentialAt = (request: Carrier, place: CredentialPlace): string | undefined =>
  ACCESS[place.in].read(request, place.name) ?? undefined;

/** Given a credential, it spares a place with another value, which may be meant for the node. */
export function removeCredential(request: Carrier, places: readonly CredentialPlace[], credential?: string): void {
  for (const place of places) {
    const { holds, remove } = ACCESS[place.in];
    if (credential === undefined || holds(request, place.name, withoutBearer(credential))) remove(request, place.name);
  }
}
