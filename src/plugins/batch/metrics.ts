import { healthMetrics } from "../../health/exposition.ts";
import { readAllCheckers } from "../../health/reports.ts";
import { toBytes } from "../../http/bytes.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { emptyReply, type Reply } from "../../http/reply.ts";
import type { RequestContext } from "../../pipeline/context.ts";
import { firstItems } from "../../support/sequences.ts";
import { family } from "../../telemetry/text-format.ts";
import { readTotals } from "../../telemetry/totals/client.ts";
import type { Metrics } from "../../telemetry/totals/contract.ts";
import { trafficMetrics } from "../../telemetry/totals/exposition.ts";

export const METRICS_PATH = "/apisix/prometheus/metrics";
const LINES_IN_A_PIECE = 500;

/** Totals that cannot be read are left out and never given as 0, which Prometheus would take for a reset. */
function* linesOf(health: Iterable<string>, totals: Metrics | GatewayError): Generator<string> {
  const isRead = !(totals instanceof GatewayError);
  yield* health;
  if (isRead) yield* trafficMetrics(totals);
  else yield `${totals.message.replace(/^/gm, "# ")}\n`;
  const help = "1 if the traffic totals could be read for this scrape, and 0 if they are left out.";
  yield* family("pulsegate_totals_reachable", "gauge", help, [[{}, Number(isRead)]]);
}

/** With every series in use the text is over 20 MB, so it is written as the scraper takes it. */
function streamOf(lines: Iterator<string>): ReadableStream<Uint8Array> {
  const rest = { [Symbol.iterator]: () => ({ next: () => lines.next() }) };
  return new ReadableStream({
    pull(controller) {
      const piece = firstItems(rest, LINES_IN_A_PIECE).join("");
      if (piece === "") controller.close();
      else controller.enqueue(toBytes(piece));
    },
  });
}

export async function metrics({ env, compiled }: RequestContext): Promise<Reply> {
  const [{ revision, reports }, totals] = await Promise.all([
    readAllCheckers(env, compiled.pools.viewOf),
    readTotals(env, (object) => object.metrics()).catch((error: GatewayError) => error),
  ]);
  const reply = emptyReply(200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" });
  return { ...reply, body: streamOf(linesOf(healthMetrics(revision, reports), totals)) };
}
