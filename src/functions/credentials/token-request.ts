import type { WebIdentity } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import { toBytes, toText } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { readBody } from "../../http/reply.ts";
import { withQuery } from "../../http/target.ts";
import { uniformTimeouts } from "../../transport/contract.ts";
import { sendToUri } from "../../transport/fetch.ts";
import { type Cloud, objectionToTokenHost } from "./token-hosts.ts";

const MAX_REPLY_BYTES = 64 * 1024;
const JWT = /^[\w-]+\.[\w-]+\.[\w-]+$/;

/** A new token for each exchange, since the Worker's last five minutes. Throws unless it may be sent to `url`. */
export async function identityToken(identity: WebIdentity, url: URL, cloud: Cloud, env: Bindings): Promise<string> {
  const objection = objectionToTokenHost(url, cloud, env);
  if (objection) throw new Error(objection);
  if (identity.binding === undefined) return identity.token?.trim() ?? "";

  const binding = env[identity.binding] as { getToken?(): Promise<unknown> } | undefined;
  if (typeof binding?.getToken !== "function")
    throw new Error(`the Worker has no oidc_tokens binding named ${identity.binding}`);
  const token = await binding.getToken();
  // A service binding passes the test above, and what it returns could be anything.
  if (typeof token !== "string" || !JWT.test(token)) throw new Error(`binding ${identity.binding} gave no JWT`);
  return token;
}

/** A form for a token endpoint, which can still be signed. */
export function formMessage(url: URL, fields: Record<string, string | undefined>) {
  const present = Object.entries(fields).filter((field): field is [string, string] => field[1] !== undefined);
  return {
    origin: url.origin,
    method: "POST",
    path: url.pathname,
    query: url.search.slice(1),
    headers: HeaderMap.of({ "content-type": "application/x-www-form-urlencoded", "accept-encoding": "identity" }),
    body: toBytes(String(new URLSearchParams(present))),
  };
}

/** A redirect is not followed, so the form reaches no other host. A reply that is too long has no text. */
export async function postForm({ origin, path, query, ...message }: ReturnType<typeof formMessage>, timeout: number) {
  const reply = await sendToUri(origin + withQuery(path, query), { ...message, timeouts: uniformTimeouts(timeout) });
  const bytes = await readBody(reply, MAX_REPLY_BYTES);
  return { status: reply.status, headers: reply.headers, text: bytes ? toText(bytes) : "" };
}

/** An endpoint's own message can quote what it was sent, so only its codes are told. */
export function refusal(endpoint: string, status: number, codes: unknown[], requestId: unknown): Error {
  const isCode = (code: unknown) => code != null && /^[\w.-]{1,64}$/.test(String(code));
  const reason = codes.filter(isCode).join(" ") || "with no credentials";
  return new Error(`${endpoint} answered ${status} ${reason}${isCode(requestId) ? ` (request ${requestId})` : ""}`);
}
