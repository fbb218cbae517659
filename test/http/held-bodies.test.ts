import { randomBytes } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { inspect } from "../support/inspector.ts";

const MiB = 1024 * 1024;
const origin = useOrigin((_, response) => response.end());
const gateway = useGateway({ entry: "test/http/wrapping-worker.ts", inspect: true });

const signed = () => ({
  "aws-lambda": {
    function_uri: origin.namedUrl,
    authorization: { iam: { accesskey: "a", secretkey: "b" } },
    timeout: 30_000,
  },
});
const unsigned = () => ({ "azure-functions": { function_uri: origin.namedUrl, timeout: 30_000 } });
const asking = () => ({ "forward-auth": { uri: origin.namedUrl, request_method: "POST" } });
const route = (plugins) =>
  gateway.put("routes/1", { uri: "/a", plugins, upstream: { nodes: { [origin.namedNode]: 1 } } });
const post = (body, headers = {}) => gateway.raw("/a", { method: "POST", body, headers });

beforeEach(() => origin.restore());

test("a body that arrives byte by byte is held in about its own size", async () => {
  const BYTES = 4000;
  await route(signed());
  const inspector = await inspect(gateway);
  const buffered = async () => {
    await inspector.heapMegabytes();
    return (await inspector.send("Runtime.getHeapUsage")).backingStorageSize;
  };
  const before = await buffered();
  let growth = Number.NaN;
  async function* trickle() {
    for (let sent = 0; sent < BYTES; sent++) yield await nextTurn("x");
    // Served in turn with the upload, which has then been read.
    for (let turns = 0; turns < 100; turns++) await gateway.raw("/none");
    growth = (await buffered()) - before;
  }
  await post(trickle());
  inspector.close();
  expect(String(origin.requests[0].body)).toBe("x".repeat(BYTES));
  expect(growth).toBeLessThan(MiB);
});

test("a body of 16 MiB is signed and sent whole", async () => {
  await route(signed());
  const body = randomBytes(16 * MiB);
  await post([body]);
  expect(origin.requests[0].body.equals(body)).toBe(true);
});

test.each([
  ["signed", signed],
  ["shown to forward-auth", asking],
])("a larger one that must be held to be %s gets 413 before it is read", async (_, plugins) => {
  await route(plugins());
  async function* headOnly() {
    yield "x";
    await new Promise(() => {});
  }
  const { status } = await post(headOnly(), { "content-length": 16 * MiB + 1 });
  expect([status, origin.requests]).toEqual([413, []]);
});

test("a larger one streams to a function when it declares its length", async () => {
  await route(unsigned());
  expect((await post(Buffer.alloc(17 * MiB))).status).toBe(200);
  expect(origin.requests[0].body.length).toBe(17 * MiB);
});

test("a body that the user's own Worker made is forwarded", async () => {
  await route({});
  const { status } = await post(["one ", "two"], { "x-wrap": "1" });
  expect([status, String(origin.requests[0]?.body)]).toEqual([200, "one two"]);
});
