import { GatewayError } from "../../http/gateway-error.ts";
import { discardBody, type Reply } from "../../http/reply.ts";
import type { RequestExchange } from "../../pipeline/exchange.ts";
import { replyToError } from "../../pipeline/failures.ts";
import { serve } from "../../pipeline/serve.ts";
import { mapPooled } from "../../support/waiting.ts";
import { withoutShipping } from "../../telemetry/shipping/invocation.ts";
import { clientLeft } from "../../transport/call.ts";
import { arrivalsOf } from "./arrivals.ts";
import { type Item, readBatch } from "./body.ts";
import type { BatchLimits } from "./limits.ts";
import { replyWith } from "./reply.ts";
import { Collector, type Result } from "./results.ts";

const TIMED_OUT: Result = { status: 504, reason: "upstream timeout" };

const isRead = (item: Item | undefined) => ["GET", "HEAD", "OPTIONS"].includes(item?.method ?? "");

/** Neighbouring reads share a stage. Anything else has one to itself, so a read after a write sees the write. */
function stagesOf(items: readonly Item[]): Item[][] {
  const stages: Item[][] = [];
  for (const item of items) {
    const last = stages.at(-1);
    if (isRead(item) && isRead(last?.[0])) last?.push(item);
    else stages.push([item]);
  }
  return stages;
}

/** Stops waiting when the time is up or the client leaves, and tells `work` to stop too. */
async function within(timeout: number, client: AbortSignal, work: (signal: AbortSignal) => Promise<Result>) {
  if (client.aborted) throw clientLeft();
  const controller = new AbortController();
  const stopped = Promise.withResolvers<Result>();
  const stop = () => {
    stopped.resolve(TIMED_OUT);
    controller.abort();
  };
  const timer = setTimeout(stop, timeout);
  client.addEventListener("abort", stop);
  try {
    return await Promise.race([stopped.promise, work(controller.signal)]);
  } finally {
    clearTimeout(timer);
    client.removeEventListener("abort", stop);
  }
}

export async function answerBatch(context: RequestExchange, limits: BatchLimits): Promise<Reply> {
  const { original } = context.arrival;
  if (!original) throw new GatewayError(400, "a batch cannot hold another batch");
  const { memory } = context.body;
  const batch = await readBatch(context.body, limits);
  const arrivalOf = arrivalsOf(batch, context, original);
  const collector = new Collector(limits, memory);

  async function dispatch(item: Item, signal: AbortSignal): Promise<Result> {
    const itemMemory = memory.another(signal);
    let reply: Reply;
    try {
      reply = await serve(arrivalOf(item, signal, itemMemory), context);
    } catch (error) {
      reply = replyToError(error, { route: context.routeId });
    }
    // From here on the batch holds the reply.
    itemMemory.end();
    if (!signal.aborted) return collector.collect(reply, item.method);
    discardBody(reply);
    return TIMED_OUT;
  }

  const results: Result[] = [];
  await withoutShipping(context.background, async () => {
    for (const stage of stagesOf(batch.pipeline)) {
      const run = (item: Item) => within(batch.timeout, context.signal, (signal) => dispatch(item, signal));
      for (const result of await mapPooled(stage, run)) results.push(result);
    }
  });
  return replyWith(results, memory);
}
