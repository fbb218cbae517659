import { describe, expect, test } from "vitest";
import { VIEWER_KEY } from "../../../support/keys.ts";
import { logged, useBench } from "../../support.ts";
import { caller, ExportTraceServiceResponse, spansIn, traced, useCollector } from "./collector.ts";

const { gateway, route, call, upstream } = useBench();
const collector = useCollector(gateway);
const { server } = collector;

async function send(path?) {
  const from = caller();
  expect((await call(path ?? (await route(traced())), from)).status).toBe(200);
  return from.traceId;
}

const dropped = (reason) => logged(gateway, "entries_dropped").find((line) => line.reason === reason);

describe("export", () => {
  test("is protobuf, with the metadata's headers and resource", async () => {
    const resource = { "service.name": "edge", replicas: -3, share: 0.5, canary: false };
    await collector.configure({ resource, collector: { request_headers: { "X-Scope": "hush", "x-n": 1 } } });
    const [span] = await collector.trace(await send(), 2);
    expect(span).toMatchObject({ scope: "pulsegate", resource: { ...resource, "telemetry.sdk.name": "pulsegate" } });
    expect(server.requests[0]).toMatchObject({
      method: "POST",
      url: "/v1/traces",
      headers: { "content-type": "application/x-protobuf", "x-scope": "hush", "x-n": "1" },
    });
    const seen = await gateway.admin("GET", "plugin_metadata/opentelemetry", undefined, { key: VIEWER_KEY });
    expect(seen.body.value.collector.request_headers["X-Scope"]).toBe("******");
  });

  test.for(["/otlp", "/otlp/", "/otlp/v1/traces"])("an address may end in %s", async (path) => {
    await collector.configure({ collector: { address: `http://localhost:${server.port}${path}` } });
    const [span] = await collector.trace(await send(), 2);
    expect([server.requests[0].url, span.resource["service.name"]]).toEqual(["/otlp/v1/traces", "APISIX"]);
  });

  test("routes share batches of max_export_batch_size", async () => {
    await collector.configure({ batch_span_processor: { max_export_batch_size: 4, batch_timeout: 10 } });
    for (const path of [await route(traced()), await route(traced())]) for (const _ of [1, 2]) await send(path);
    await expect.poll(() => server.requests.map(({ body }) => body.length && spansIn(body).length)).toEqual([4, 4]);
  });

  test("is tried again after a 503", async () => {
    server.behave((_request, response) => response.writeHead(server.requests.length === 1 ? 503 : 200).end());
    await collector.trace(await send(), 4);
    expect(server.requests[1].body).toEqual(server.requests[0].body);
  });

  test("reports the spans that a collector rejects", async () => {
    const reply = ExportTraceServiceResponse.encode({ partialSuccess: { rejectedSpans: 1 } }).finish();
    server.behave((_request, response) => response.setHeader("content-type", "application/x-protobuf").end(reply));
    await send();
    await expect.poll(() => dropped("refused")).toMatchObject({ plugin: "opentelemetry", entries: 1 });
  });

  test("a collector that hangs holds up no request, and what does not fit is dropped", async () => {
    await collector.configure({ collector: { request_timeout: 15 }, batch_span_processor: { max_queue_size: 4 } });
    const held = [];
    server.behave((_request, response) => held.push(response));
    const path = await route(traced());
    for (const _ of [1, 2, 3, 4]) await send(path);
    await expect.poll(() => dropped("full")).toMatchObject({ plugin: "opentelemetry" });
    await expect.poll(() => collector.spans().length).toBe(4);
    for (const response of held) response.end();
  });

  test("through the gateway itself is not traced in turn", async () => {
    await gateway.put("routes/otlp", {
      uri: "/v1/traces",
      plugins: traced(),
      upstream: { nodes: { [server.node]: 1 } },
    });
    await collector.configure({ collector: { address: gateway.url } });
    await collector.trace(await send(), 2);
    expect(server.requests[0].headers.traceparent).toMatch(/-00$/);
  });

  test("a credential that cannot be had stops tracing, and no request", async () => {
    await collector.configure({ collector: { request_headers: { authorization: "$ENV://LOST" } } });
    await send();
    await expect.poll(() => logged(gateway, "plugin_skipped")).toHaveLength(1);
  });
});

describe("a write", () => {
  const write = async (path, value) => (await gateway.admin("PUT", path, value)).body;
  const onRoute = (opentelemetry) => write("routes/w", { uri: "/w", plugins: { opentelemetry }, upstream: upstream() });

  test("is told that nothing happens without metadata", async () => {
    await gateway.admin("DELETE", "plugin_metadata/opentelemetry");
    expect((await onRoute(traced().opentelemetry)).warnings.join()).toContain(
      "until plugin_metadata/opentelemetry exists",
    );
    expect((await call("/w")).body.headers.traceparent).toBeUndefined();
    await collector.configure();
    expect((await onRoute(traced().opentelemetry)).warnings.join()).not.toContain("opentelemetry");
    await collector.trace(await send("/w"), 2);
  });

  test.for([
    [{}, "sampler.name: is always_off by default"],
    [{ sampler: { name: "trace_id_ratio", options: { fraction: 10 } } }, "options.fraction: should be above 0"],
    [
      { sampler: { name: "parent_base", options: { root: { name: "trace_id_ratio" } } } },
      "root.options.fraction: should",
    ],
    [{ sampler: { name: "parent_base", options: { fraction: 0.5 } } }, "sampler.options.fraction: has no effect"],
    [{ additional_attributes: ["$host"] }, "$host is no variable"],
  ])("of %j is warned", async ([config, warning]) => {
    expect((await onRoute(config)).warnings.join()).toContain(warning);
  });

  // No request is sent under these, so nothing is exported to them.
  test.for([
    [{}, "collector.address: a deployed Worker cannot fetch 127.0.0.1"],
    [{ collector: { address: "otel.example.com", request_headers: { a: "b" } } }, "sent in the clear"],
    [{ batch_span_processor: { drop_on_queue_full: false } }, "spans are still dropped"],
    [{ batch_span_processor: { batch_timeout: 60 } }, "10 s at most"],
  ])("of the metadata %j is warned", async ([metadata, warning]) => {
    expect((await write("plugin_metadata/opentelemetry", metadata)).warnings.join()).toContain(warning);
  });

  test.for(["grpc://otel.example.com", "https://a:b@otel.example.com", "otel.example.com?a=1", "a b", "/"])(
    "of the address %s is refused",
    async (address) => {
      const reply = await write("plugin_metadata/opentelemetry", { collector: { address } });
      expect(reply.error_msg).toContain("expected host:port");
    },
  );
});
