import * as fc from "fast-check";
import { expect, test } from "vitest";
import { encodeExport, encodeSpan, rejectedSpansIn } from "../../../../src/plugins/logging/opentelemetry/otlp.ts";
import { ExportTraceServiceResponse, spansIn } from "./collector.ts";

const anyText = fc.string({ unit: "binary", maxLength: 300, size: "max" });
const anyValue = fc.oneof(
  anyText,
  fc.boolean(),
  fc.maxSafeInteger(),
  fc.double({ min: 1e-9, max: 1e300, noNaN: true }),
);
const anyAttributes = fc.dictionary(fc.string({ minLength: 1 }), anyValue, { noNullPrototype: true });

test("OpenTelemetry's decoder reads back any span", () => {
  fc.assert(
    fc.property(anyText, anyAttributes, anyAttributes, (name, attributes, resource) => {
      const ids = { traceId: "0a".repeat(16), spanId: "ff".repeat(8) };
      const span = encodeSpan({ ...ids, name, kind: 2, startedAt: 1797800000123, endedAt: 1797800001000, attributes });
      const expected = { ...ids, name, attributes, resource, start: 1797800000123, end: 1797800001000 };
      const decoded = spansIn(encodeExport(resource, "scope", [span, span]));
      expect(decoded).toEqual([expect.objectContaining(expected), expect.objectContaining(expected)]);
    }),
  );
});

test.for([
  [{}, 0],
  [{ partialSuccess: {} }, 0],
  [{ partialSuccess: { errorMessage: "only a warning" } }, 0],
  [{ partialSuccess: { rejectedSpans: 300, errorMessage: "old".repeat(100) } }, 300],
])("the spans rejected by reply %# are counted", ([reply, count]) => {
  expect(rejectedSpansIn(ExportTraceServiceResponse.encode(reply).finish())).toBe(count);
});
