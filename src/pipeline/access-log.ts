import type { Bindings } from "../env.ts";
import { upstreamTimeOf } from "../telemetry/counting/served.ts";
import type { RequestContext } from "./context.ts";

/** LOG_SAMPLE_RATE is the share of requests logged, from 0 to 1. Unset or unreadable, it is 1. */
function isSampled(env: Bindings): boolean {
  const setting = env.LOG_SAMPLE_RATE;
  if (setting === undefined || setting === "") return true;
  const rate = setting === "off" ? 0 : Number(setting);
  return rate !== 0 && !(Math.random() >= rate);
}

/** A request that failed or was retried is logged whatever the sample. */
export function isLogged({ status = 0, attempts, env }: RequestContext): boolean {
  return Math.max(status, attempts[0]?.status ?? 0) >= 500 || attempts.length > 1 || isSampled(env);
}

/** One JSON line. The query and the headers are left out, since they can hold credentials. */
export function logRequest(context: RequestContext): void {
  const { attempts } = context;
  const upstreamTime = upstreamTimeOf(attempts);
  console.log(
    JSON.stringify({
      event: "request",
      method: context.arrival.method,
      host: context.host,
      path: context.target.escaped,
      client: context.clientAddress ?? null,
      route: context.routeId ?? null,
      consumer: context.consumerName ?? null,
      node: attempts.at(-1)?.node ?? null,
      status: context.status,
      attempts: attempts.length,
      gateway_ms: Date.now() - context.startedAt - upstreamTime,
      upstream_ms: upstreamTime,
    }),
  );
}
