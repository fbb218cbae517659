import { toBytes } from "../http/bytes.ts";
import { HeaderMap } from "../http/header-map.ts";
import { fromResponse, type NodeReply, replaceBody } from "../http/reply.ts";
import type { OutgoingResponse } from "../plugin-api/index.ts";
import type { Step } from "./steps.ts";

/** What a plugin has returned, in the gateway's own form. */
export function asReply(answer: Response | OutgoingResponse): NodeReply {
  if (answer instanceof Response) return fromResponse(answer);
  if (answer?.headers instanceof HeaderMap) return answer as NodeReply;
  if (typeof answer?.status !== "number") throw new Error("a phase must return a Response or nothing");
  const headers = new HeaderMap();
  for (const [name, value] of answer.headers.entries()) headers.append(name, value);
  return { ...answer, headers };
}

/** A step's own answer, with its `_meta.error_response` applied. */
export function answerOf({ errorResponse }: Step, answer: Response | OutgoingResponse): NodeReply {
  const reply = asReply(answer);
  if (errorResponse !== undefined && reply.status >= 400) {
    const isText = typeof errorResponse === "string";
    replaceBody(reply, toBytes(isText ? errorResponse : `${JSON.stringify(errorResponse)}\n`));
    reply.headers.set("content-type", isText ? "text/plain; charset=utf-8" : "application/json");
  }
  return reply;
}
