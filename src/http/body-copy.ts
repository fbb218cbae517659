import { ByteCollector } from "./collector.ts";
import type { RequestBody } from "./request-body.ts";

/**
 * Gathers a copy of a body as it goes to the node. It gives up, with undefined, on one longer than `limit`, or sooner
 * than take memory that a request may need. It never settles if the rest of the body is never sent.
 */
export function copyWhileSent(body: RequestBody, limit: number): Promise<Uint8Array | undefined> {
  const { memory, declaredLength } = body;
  if (body.isSpent || (declaredLength ?? 0) > limit) return Promise.resolve(undefined);
  const copy = new ByteCollector(memory);
  return new Promise((resolve) =>
    body.watch((chunk, isLast) => {
      const size = copy.bytes.length + chunk.length;
      const fits = size <= limit && memory.canSpare(chunk.length) && copy.add(chunk, declaredLength ?? limit);
      if (!fits) memory.release(copy);
      if (!fits || isLast) resolve(fits ? copy.bytes : undefined);
      return fits;
    }),
  );
}
