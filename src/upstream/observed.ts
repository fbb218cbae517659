import type { HeaderMap } from "../http/header-map.ts";
import type { NodeReply } from "../http/reply.ts";
import { describeError, logProblem } from "../support/log.ts";
import { type FailureKind, TransportError } from "../transport/contract.ts";
import type { ProxiedRequest } from "./node-sender.ts";

type Outcome = { status: number } | { failure: FailureKind | "cancelled" };

interface Aim {
  upstream: string | undefined;
  node: string;
  isHedge: boolean;
}

export type AttemptObserver = (attempt: Aim & { headers: HeaderMap }) => unknown;

/** Makes an attempt that plugins have asked to hear of. It has headers of its own, as two may be under way at once. */
export async function observed(
  observers: readonly AttemptObserver[],
  request: ProxiedRequest,
  aim: Aim,
  send: (request: ProxiedRequest) => Promise<NodeReply>,
): Promise<NodeReply> {
  const { method, path, tail, query, body, clientAddress, target, webSocket, isPersonal } = request;
  const headers = request.headers.copy();
  const waitUntil = (work: Promise<unknown>) => request.waitUntil?.(work);
  const own = { method, path, tail, query, headers, body, clientAddress, target, webSocket, isPersonal, waitUntil };
  const listeners = observers.map((observe) => observe({ ...aim, headers }));

  function tell(outcome: Outcome): void {
    for (const listener of listeners) {
      try {
        if (typeof listener === "function") listener(outcome);
      } catch (error) {
        logProblem("attempt_listener_failed", { node: aim.node, cause: describeError(error) });
      }
    }
  }

  try {
    const reply = await send(own);
    tell({ status: reply.status });
    return reply;
  } catch (error) {
    tell({ failure: error instanceof TransportError ? error.kind : "cancelled" });
    throw error;
  }
}
