import { isUtf8 } from "node:buffer";
import { toBase64, toBytes } from "../../http/bytes.ts";
import { SLICE, slicesOf } from "../../http/chunks.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { streamHeld } from "../../http/held-reply.ts";
import type { Reply } from "../../http/reply.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import type { Result } from "./results.ts";

/** A multiple of three, so that slices in base64 can be joined. */
const BODY_SLICE = 48 * 1024;

function presentHeaders(headers: HeaderMap): Record<string, string | string[]> {
  return Object.fromEntries(
    headers.entries().map(([name, joined]) => {
      const lines = headers.getAll(name);
      return [name, lines.length > 1 ? lines : joined];
    }),
  );
}

/** The members that give a body, in slices, since JSON's escapes can make it six times longer. */
function* presentBody(body: Uint8Array): Generator<string> {
  const decoder = isUtf8(body) ? new TextDecoder("utf-8", { ignoreBOM: true }) : undefined;
  yield ',"body":"';
  for (const slice of slicesOf(body, BODY_SLICE))
    yield decoder ? JSON.stringify(decoder.decode(slice, { stream: true })).slice(1, -1) : toBase64(slice);
  yield decoder ? '"' : '","body_encoding":"base64"';
}

function* present(results: readonly Result[], reasons: Record<number, string | undefined>): Generator<string> {
  for (const [index, { status, reason = reasons[status] ?? "", headers, body, readError }] of results.entries()) {
    const members = { status, reason, headers: headers && presentHeaders(headers), read_body_err: readError };
    yield (index === 0 ? "[" : ",") + JSON.stringify(members).slice(0, -1);
    if (body) yield* presentBody(body);
    yield "}";
  }
  yield "]\n";
}

function* inChunks(texts: Iterable<string>): Generator<Uint8Array> {
  let chunk = "";
  for (const text of texts) {
    chunk += text;
    if (chunk.length < SLICE) continue;
    yield toBytes(chunk);
    chunk = "";
  }
  if (chunk !== "") yield toBytes(chunk);
}

/** The results as a JSON array, written as the client reads it. */
export async function replyWith(results: readonly Result[], memory: RequestMemory): Promise<Reply> {
  const { STATUS_CODES } = await import("node:http");
  const body = streamHeld(inChunks(present(results, STATUS_CODES)), memory);
  return { status: 200, headers: HeaderMap.of({ "content-type": "application/json" }), body };
}
