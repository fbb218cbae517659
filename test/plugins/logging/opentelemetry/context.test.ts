import { describe, expect, test } from "vitest";
import { useBench } from "../../support.ts";
import { caller, traced, useCollector } from "./collector.ts";

const { gateway, route, call } = useBench();
const collector = useCollector(gateway);

const [TRACE, SPAN] = ["4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"];

async function passedOn(plugins, headers) {
  const { traceparent, tracestate } = (await call(await route(plugins), { headers })).body.headers;
  const [, traceId, spanId, flags] = /^00-([\da-f]{32})-([\da-f]{16})-(0[0-3])$/.exec(traceparent);
  return { traceId, spanId, flags, tracestate };
}

describe("traceparent", () => {
  test.for([
    [`00-${TRACE}-${SPAN}-00`, "01"],
    [`00-${TRACE}-${SPAN}-03`, "03"],
    [`00-${TRACE}-${SPAN}-fd`, "01"],
    [`01-${TRACE}-${SPAN}-01`, "01"],
    [`cc-${TRACE}-${SPAN}-01-more`, "01"],
  ])("%s is continued with flags %s", async ([traceparent, flags]) => {
    const sent = await passedOn(traced(), { traceparent, tracestate: "a=1" });
    expect(sent).toMatchObject({ traceId: TRACE, flags, tracestate: "a=1" });
    expect(sent.spanId).not.toBe(SPAN);
  });

  test.for([
    "",
    `00-${TRACE.toUpperCase()}-${SPAN}-01`,
    `00-${"0".repeat(32)}-${SPAN}-01`,
    `00-${TRACE}-${"0".repeat(16)}-01`,
    `00-${TRACE}-${SPAN}-01-more`,
    `00-${TRACE}-${SPAN}-1`,
    `ff-${TRACE}-${SPAN}-01`,
    `cc-${TRACE}-${SPAN}-01more`,
    `00-${TRACE}-${SPAN}-01, 00-${TRACE}-${SPAN}-01`,
  ])("%j starts a new trace, without the tracestate", async (traceparent) => {
    const { traceId, tracestate } = await passedOn(traced(), { traceparent, tracestate: "a=1" });
    expect(traceId).not.toMatch(/^(?:4bf92f3577|0+$)/);
    expect([tracestate, (await collector.trace(traceId, 2))[0].parentSpanId]).toEqual([undefined, undefined]);
  });

  test("a new trace takes its id from X-Request-Id only when asked to, and when that can be one", async () => {
    const idFrom = async (id, more = {}) => (await passedOn(traced(), { "x-request-id": id, ...more })).traceId;
    expect(await idFrom(TRACE)).not.toBe(TRACE);
    await collector.configure({ trace_id_source: "x-request-id" });
    expect(await idFrom(TRACE.toUpperCase())).toBe(TRACE);
    for (const id of ["0".repeat(32), "short", crypto.randomUUID()]) expect(await idFrom(id)).not.toBe(id);
    const from = caller();
    expect(await idFrom(TRACE, from.headers)).toBe(from.traceId);
  });
});

describe("samplers", () => {
  const ratio = (fraction) => ({ name: "trace_id_ratio", options: { fraction } });
  const byParent = (root?) => ({ name: "parent_base", options: { root } });

  test.for([
    [undefined, "00", "", false],
    [{ name: "always_on" }, "00", "", true],
    [ratio(0.5), "00", "7ffffffe", true],
    [ratio(0.5), "00", "80000000", false],
    [ratio(1), "00", "ffffffff", true],
    [ratio(0), "00", "00000000", false],
    [byParent(), "01", "", true],
    [byParent(), "03", "", true],
    [byParent({ name: "always_on" }), "02", "", false],
  ])("%j, with flags %s and an id from %j, records: %s", async ([sampler, flags, start, isRecorded]) => {
    const from = caller(flags, start);
    const sent = await passedOn({ opentelemetry: { sampler } }, from.headers);
    expect([sent.traceId, Number(sent.flags) % 2 === 1]).toEqual([from.traceId, isRecorded]);
    await collector.trace((await passedOn(traced(), {})).traceId, 2);
    await collector.trace(from.traceId, isRecorded ? 2 : 0);
  });

  test("parent_base asks its root when there is no parent", async () => {
    const flagsUnder = async (root) => (await passedOn({ opentelemetry: { sampler: byParent(root) } }, {})).flags;
    expect([await flagsUnder(undefined), await flagsUnder({ name: "always_on" })]).toEqual(["00", "01"]);
    expect([await flagsUnder(ratio(0)), await flagsUnder(ratio(1))]).toEqual(["00", "01"]);
  });

  test("a caller's sampled trace passes unchanged through a gateway that does not record it", async () => {
    const { headers, traceId, spanId } = caller();
    expect(await passedOn({ opentelemetry: {} }, headers)).toMatchObject({ traceId, spanId, flags: "01" });
  });
});
