import { Configuration } from "../config/configuration.ts";
import { SNAPSHOT_FORMAT } from "../config/snapshot.ts";
import { openSnapshot, serializeWithDirectory } from "../config/snapshot-directory.ts";
import type { Env } from "../env.ts";
import { ignoreRejection } from "../http/bytes.ts";
import { MemoryBudget } from "../http/memory-budget.ts";
import { emptyReply, toResponse } from "../http/reply.ts";
import { arrivalOf } from "./arrival.ts";
import { Compiled } from "./compiled.ts";
import { Isolate } from "./isolate.ts";
import { Plugins } from "./registry.ts";
import { serve } from "./serve.ts";

const RECORDS = [
  { kind: "routes", id: "1", createdIndex: 1, modifiedIndex: 1, value: { uri: "/rehearsal", upstream_id: "1" } },
  { kind: "upstreams", id: "1", createdIndex: 1, modifiedIndex: 1, value: { nodes: { "node.invalid:80": 1 } } },
];

/**
 * Serves one made-up request, from a configuration of its own to a node that is never called. V8 compiles a function
 * when it first runs, which is half of the CPU of an isolate's first request. Done while the Worker starts, that counts
 * against no request's limit. The runtime allows no I/O, timer or AbortController there.
 */
export async function rehearse(): Promise<Response> {
  const env = { LOG_SAMPLE_RATE: "0" } as Partial<Env> as Env;
  const texts = RECORDS.map((record) => JSON.stringify(record));
  const snapshot = openSnapshot(serializeWithDirectory({ format: SNAPSHOT_FORMAT, revision: 1 }, texts));
  const compiled = new Compiled(
    Configuration.EMPTY.withSnapshot(snapshot),
    new Isolate(new Plugins([])),
    env,
    undefined,
  );
  for (const node of compiled.poolById("1").nodes) node.send = async () => emptyReply(204);

  const request = new Request("https://gateway.invalid/rehearsal", { headers: { "cf-connecting-ip": "192.0.2.1" } });
  const arrival = arrivalOf(request, new MemoryBudget(0));
  return toResponse(await serve(arrival, { compiled, env, background: { waitUntil() {} } }));
}

let hasRehearsed = false;

/** If it fails, all that is lost is time. */
export function rehearseOnce(): void {
  if (!hasRehearsed) ignoreRejection(rehearse());
  hasRehearsed = true;
}
