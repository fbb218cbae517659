// W3C Trace Context: https://www.w3.org/TR/trace-context/

import { Buffer } from "node:buffer";

export interface SpanContext {
  traceId: string;
  spanId: string;
  flags: number;
}

export const SAMPLED = 1;
/** The caller vouches that the trace's id is random. Any other flag is unknown, and must not be passed on. */
export const RANDOM = 2;

/** A later version may add fields. */
const TRACEPARENT =
  /^(?:00(?=.{53}$)|(?!00|ff)[\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:-[^,]*)?$/;

export function parseTraceparent(header: string | null): SpanContext | undefined {
  const [, traceId, spanId, flags] = TRACEPARENT.exec(header ?? "") ?? [];
  return traceId && spanId && flags ? { traceId, spanId, flags: Number.parseInt(flags, 16) } : undefined;
}

export const formatTraceparent = ({ traceId, spanId, flags }: SpanContext): string =>
  `00-${traceId}-${spanId}-0${flags & (SAMPLED | RANDOM)}`;

const randomHex = (bytes: number) => crypto.getRandomValues(Buffer.alloc(bytes)).toString("hex");

export const newSpanId = (): string => randomHex(8);

/** `wanted` is used if it can be an id. */
export const newTraceId = (wanted: string | null): string =>
  wanted && /^(?!0{32})[\da-f]{32}$/i.test(wanted) ? wanted.toLowerCase() : randomHex(16);
