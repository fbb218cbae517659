/** Any number of batches may be under way, so a reply gets about as much memory as its batch is charged. */
const REPLY_LENGTH = 8 * 1024;
/** Elasticsearch answers with a few hundred bytes for each entry, and more for one that it refuses. */
const LENGTH_PER_ENTRY = 2 * 1024;
const LONGEST_REPLY = 4 * 1024 * 1024;

export const JSON_TYPE = { "content-type": "application/json" };

/** Of two values for one header, the later counts. */
export function mergeHeaders(...sets: (Record<string, string | undefined> | undefined)[]): Record<string, string> {
  const pairs = sets.flatMap((set) => Object.entries(set ?? {}));
  return Object.fromEntries(
    pairs.flatMap(([name, value]) => (value === undefined ? [] : [[name.toLowerCase(), value]])),
  );
}

/** A POST, or with no body a GET. A redirect is not followed, since it would take the credentials elsewhere. */
export const call = (url: string, headers: Record<string, string>, body: string | null, signal: AbortSignal) =>
  fetch(url, { method: body === null ? "GET" : "POST", headers, body, signal, redirect: "manual", cache: "no-store" });

/** The reply's text is left out, as it may quote the credentials that were sent. */
export function expectStatus({ status }: Response, highest = 299, detail = ""): void {
  if (status > highest) throw new Error(`the receiver answered ${status}${detail}`);
}

/** As much of a reply's text as is worth holding, when it speaks of so many `entries`. */
export async function textOf({ body }: Response, entries = 0): Promise<string> {
  const limit = Math.min(REPLY_LENGTH + entries * LENGTH_PER_ENTRY, LONGEST_REPLY);
  const decoder = new TextDecoder();
  let text = "";
  for await (const chunk of body ?? []) {
    text += decoder.decode(chunk, { stream: true });
    if (text.length > limit) break;
  }
  return text;
}

/** Undefined for text that is no JSON. The parser's own error would quote it. */
export function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Takes the endpoints in turn from a random one, so that a retry goes to another. */
export function rotation(config: { endpoint_addrs?: string[] | undefined; endpoint_addr?: string | undefined }) {
  const endpoints = config.endpoint_addrs ?? [config.endpoint_addr];
  let turn = Math.floor(Math.random() * endpoints.length);
  return () => endpoints[turn++ % endpoints.length] as string;
}
