import type { Rules } from "../health/verdict/rules.ts";
import { withMethod } from "../health/verdict/traits.ts";
import type { RequestTraits } from "../health/view/sighting.ts";
import { hashText } from "../support/hash.ts";
import type { ProxiedRequest } from "./node-sender.ts";

/** Bytes. Hardly any server refuses a request below both. */
const ORDINARY = { head: 4096, body: 16_384 };
/** A number, a UUID or the like. */
const ID_SEGMENT = /\/(?:\d+|(?=[^/]*\d)[^/]{8,})(?=\/|$)/g;
const CREDENTIAL = /auth|cookie|token|key|secret|session|sign|pass|user|^code$/i;

function credentialsOf({ query, headers }: ProxiedRequest): string {
  const fields = [...headers, ...new URLSearchParams(query)];
  return fields.filter(([name]) => name !== "user-agent" && CREDENTIAL.test(name)).join();
}

/** Hashes, so that no URL or credential is kept or leaves the isolate. */
export function traitsOf(request: ProxiedRequest, { functions }: Rules): RequestTraits {
  const { method, path, query, body } = request;
  const head = path.length + query.length + request.headers.textLength;
  const size = body.declaredLength ?? body.received;
  const verb = hashText(method);
  const endpoint = withMethod(hashText(path.replace(ID_SEGMENT, "/:id")), verb);
  const isOrdinary = head <= ORDINARY.head && size <= ORDINARY.body;
  return {
    url: withMethod(hashText(query ? `${path}?${query}` : path), verb),
    endpoint,
    client: request.clientAddress === undefined ? undefined : hashText(request.clientAddress),
    authority: functions.size > 0 ? hashText(`${endpoint} ${credentialsOf(request)}`) : undefined,
    bulk: isOrdinary ? undefined : { head: Math.max(head, ORDINARY.head), body: Math.max(size, ORDINARY.body) },
  };
}
