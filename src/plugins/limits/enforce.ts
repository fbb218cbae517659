import { holdBack } from "../../plugin-api/helpers/hold-back.ts";
import { describeError, errorReply, logProblem } from "../../plugin-api/helpers/index.ts";
import type { Exchange, OutgoingResponse } from "../../plugin-api/index.ts";
import type { CommonConfig } from "./common.ts";

const REPLACED = { "limit-count": Symbol(), "limit-conn": Symbol(), "limit-req": Symbol() };

export type LimitName = keyof typeof REPLACED;

/**
 * What a limit says of one request. An allowed request is held back for `wait` milliseconds, and a refused one is told
 * to come back after them. `unusable` says why the request cannot be counted.
 */
export type Ruling = { allowed: boolean; wait: number } | { unusable: string };

export const AT_ONCE: Ruling = { allowed: true, wait: 0 };

/** Records whether a workflow has run a limit of this name for the request, in place of the plugin. */
export function setReplaced({ state }: Exchange, plugin: LimitName, isReplaced: boolean): void {
  state.set(REPLACED[plugin], isReplaced);
}

/** A limit's access phase. `judge` rejects when its counters cannot be reached. */
export function enforce(plugin: LimitName, config: CommonConfig, judge: (exchange: Exchange) => Promise<Ruling>) {
  const degrade = (status: number, message: string) =>
    config.allow_degradation ? undefined : errorReply(status, message);

  function refuse(exchange: Exchange, wait: number): OutgoingResponse {
    exchange.count("limit_rejections", { plugin, route: exchange.routeId ?? "" });
    const reply = errorReply(config.rejected_code, config.rejected_msg);
    reply.headers.set("retry-after", String(Math.max(1, Math.ceil(wait / 1000))));
    return reply;
  }

  async function access(exchange: Exchange): Promise<OutgoingResponse | undefined> {
    let ruling: Ruling;
    try {
      ruling = await judge(exchange);
    } catch (error) {
      const passed = config.allow_degradation;
      logProblem("limiter_failed", { route: exchange.routeId, passed, cause: describeError(error) });
      return degrade(500, `failed to ${plugin.replace("-", " ")}`);
    }
    if ("unusable" in ruling) return degrade(400, ruling.unusable);
    if (!ruling.allowed) return refuse(exchange, ruling.wait);
    return ruling.wait < 1 ? undefined : holdBack(exchange, ruling.wait);
  }

  return (exchange: Exchange) => (exchange.state.get(REPLACED[plugin]) ? undefined : access(exchange));
}
