import type { NodeReply } from "../http/reply.ts";
import { runAround } from "./around.ts";
import type { RequestExchange } from "./exchange.ts";

type Call = () => NodeReply | Promise<NodeReply>;

/** Calls the upstream or function from inside the plugins' `send` handlers. */
export function runSendPhase(exchange: RequestExchange, call: Call, index = 0): ReturnType<Call> {
  const { send: global } = exchange.compiled.global;
  const step = global[index] ?? exchange.chain.send[index - global.length];
  return step ? runAround("send", step, exchange, () => runSendPhase(exchange, call, index + 1)) : call();
}
