// The field numbers are those of opentelemetry/proto/trace/v1/trace.proto and the files beside it.

import { bytesOf, eightBytes, firstNestedInteger, hex, integer, message, type Piece, text } from "./protobuf.ts";

/** One that is undefined or null is left out. */
export type Attributes = Record<string, string | number | boolean | undefined | null>;

export const SpanKind = { server: 2, client: 3 } as const;
const STATUS_ERROR = 2;

export interface Span {
  traceId: string;
  spanId: string;
  parentId: string | undefined;
  traceState: string | undefined;
  name: string;
  kind: (typeof SpanKind)[keyof typeof SpanKind];
  /** Unix milliseconds. */
  startedAt: number;
  endedAt: number;
  attributes: Attributes;
  /** Marks it as failed. */
  error: string | undefined;
}

const nanoseconds = (milliseconds: number) => BigInt(Math.round(milliseconds)) * 1_000_000n;

function anyValue(value: string | number | boolean): Piece {
  if (typeof value === "string") return text(1, value);
  if (typeof value === "boolean") return integer(2, Number(value));
  return Number.isSafeInteger(value) ? integer(3, value) : eightBytes(4, value);
}

const keyValues = (field: number, attributes: Attributes): Piece =>
  Object.entries(attributes).map(([key, value]) =>
    value === undefined || value === null ? [] : message(field, text(1, key), message(2, anyValue(value))),
  );

export const encodeSpan = (span: Span): Uint8Array =>
  bytesOf([
    hex(1, span.traceId),
    hex(2, span.spanId),
    span.traceState ? text(3, span.traceState) : [],
    span.parentId ? hex(4, span.parentId) : [],
    text(5, span.name),
    integer(6, span.kind),
    eightBytes(7, nanoseconds(span.startedAt)),
    eightBytes(8, nanoseconds(span.endedAt)),
    keyValues(9, span.attributes),
    span.error === undefined ? [] : message(15, text(2, span.error), integer(3, STATUS_ERROR)),
  ]);

/** An ExportTraceServiceRequest with one resource and one scope. */
export function encodeExport(resource: Attributes, scope: string, spans: readonly Uint8Array[]): Uint8Array {
  const scopeSpans = [message(1, text(1, scope)), spans.map((span) => message(2, span))];
  return bytesOf(message(1, message(1, keyValues(1, resource)), message(2, scopeSpans)));
}

/** `partial_success.rejected_spans` of an ExportTraceServiceResponse. */
export const rejectedSpansIn = firstNestedInteger;
