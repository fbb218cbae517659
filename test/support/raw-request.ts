import { type IncomingHttpHeaders, type OutgoingHttpHeaders, request } from "node:http";

export interface RawInit {
  method?: string;
  /** An object, or a flat `[name, value, ...]` list, which is sent exactly so: name `Host` in it yourself. */
  headers?: OutgoingHttpHeaders | string[];
  /** A list or a generator is sent piece by piece, chunked unless the headers give a length. */
  body?: string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;
  /** Aborting resets the connection. Local workerd overlooks a client that only closes it, as fetch's does. */
  signal?: AbortSignal;
}

export interface RawReply {
  status: number;
  headers: IncomingHttpHeaders;
  rawHeaders: string[];
  /** As sent: not decompressed. */
  body: Buffer;
  /** False when the connection ended before the framing said the body had. */
  complete: boolean;
}

/** One request on its own connection, with none of fetch's normalising. Rejects when no response head arrives. */
export function rawRequest(baseUrl: string, target: string, init: RawInit = {}): Promise<RawReply> {
  const { hostname, port } = new URL(baseUrl);
  const { body, signal, ...options } = init;
  return new Promise((resolve, reject) => {
    const outgoing = request({ hostname, port, path: target, agent: false, ...options });
    let answered = false;
    // Once the head is in, a broken connection is a result, reported through `complete`.
    const fail = (error: unknown) => answered || reject(error);
    outgoing.on("error", fail);
    signal?.addEventListener("abort", () => {
      fail(signal.reason);
      outgoing.socket?.resetAndDestroy();
      outgoing.destroy();
    });
    outgoing.on("response", (incoming) => {
      answered = true;
      const chunks: Buffer[] = [];
      incoming.on("data", (chunk) => chunks.push(chunk));
      incoming.on("close", () => {
        const { statusCode = 0, headers, rawHeaders, complete } = incoming;
        resolve({ status: statusCode, headers, rawHeaders, body: Buffer.concat(chunks), complete });
      });
    });
    send().catch((error) => outgoing.destroy(error));

    async function send() {
      if (body === undefined || typeof body === "string" || body instanceof Uint8Array) return outgoing.end(body);
      for await (const piece of body) outgoing.write(piece);
      return outgoing.end();
    }
  });
}
