import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { beforeEach, describe, expect, test } from "vitest";
import { awslambda, honoStreamingHandler, startLambda } from "../../examples/stand-ins/index.ts";
import { eventFrame, frame } from "../../examples/stand-ins/lambda-stream.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";
import { IAM, inOrder, logged, restore, startProbing } from "./clouds.ts";

const MiB = 1024 * 1024;
const NULS = "\0".repeat(8);
const PRELUDE = `${JSON.stringify({ statusCode: 201, headers: { "x-note": "é" }, cookies: ["a=1", "b=2"] })}${NULS}`;

let script = (stream) => stream.end();
const handlers = {
  hono: honoStreamingHandler,
  scripted: awslambda.streamifyResponse((_, stream) => script(stream)),
  buffered: () => ({ statusCode: 404, body: "x".repeat(100_000) }),
};
const gateway = useGateway({ vars: { BODY_MEMORY_MB: "2" } });
const lambda = useServer(() => startLambda({ authorization: { iam: IAM }, handlers }));
const wire = useOrigin();

const streaming = (function_name, server = lambda) => ({
  "aws-lambda": {
    function_uri: server.namedUrl,
    authorization: { iam: IAM },
    invoke: { function_name, stream: true },
    timeout: 20_000,
  },
});
const route = (value) => gateway.put("routes/1", { uri: "/fn/*", ...value });

/** The function writes `first` and waits. When released, it goes on with `rest`. */
function pauseAfter(first, rest = (stream) => stream.end("the end")) {
  const released = Promise.withResolvers();
  script = async (stream) => {
    for (const piece of first) stream.write(piece);
    await released.promise;
    rest(stream);
  };
  return released.resolve;
}
const crash = () => {
  throw new RangeError("a detail of the code");
};

async function readText(reader, length = Number.POSITIVE_INFINITY) {
  let text = "";
  while (text.length < length) {
    const { value, done } = await reader.read();
    if (done) break;
    text += Buffer.from(value);
  }
  return text;
}

beforeEach(() => restore(lambda));

describe.each([
  ["a plugin", (plugins) => ({ plugins })],
  ["a node", (plugins) => ({ upstream: { nodes: inOrder(plugins) } })],
])("as %s", (_, using) => {
  beforeEach(() => route(using(streaming("scripted"))));

  test("the first chunk arrives before the function ends, with a prelude in a frame for each byte", async () => {
    const release = pauseAfter([...[...Buffer.from(PRELUDE)].map((byte) => Buffer.of(byte)), "first,"]);
    const reply = await gateway.raw("/fn/", { method: "HEAD" });
    expect(reply.status).toBe(201);
    const { status, headers, body } = await gateway.fetch("/fn/");
    const reader = body.getReader();
    expect([status, headers.getSetCookie(), await readText(reader, 6)]).toEqual([201, ["a=1", "b=2"], "first,"]);
    release();
    expect(await readText(reader)).toBe("the end");
  });

  test("a failure after the headers breaks the connection, and is logged", async () => {
    const release = pauseAfter([PRELUDE, "first,"], crash);
    const reader = (await gateway.fetch("/fn/")).body.getReader();
    await readText(reader, 6);
    gateway.logs.length = 0;
    release();
    await expect(readText(reader)).rejects.toThrow();
    await expect
      .poll(() => logged(gateway, "lambda_invoke_failed"))
      .toMatchObject({
        cause: "the function threw RangeError: a detail of the code",
        request_id: expect.stringMatching(/^[\w-]{36}$/),
      });
  });

  test("a failure before the headers gives 502", async () => {
    pauseAfter([PRELUDE.slice(0, 20)], crash)();
    const reply = await gateway.fetch("/fn/");
    expect([reply.status, await reply.json()]).toEqual([502, { error_msg: "the function failed" }]);
  });
});

test.each(["plain text", "data: 1\n\n", '{"token":"a"}', '{"body":1}\n{"body":2}\n', `[${NULS}`])(
  "without a prelude, %j is not held back",
  async (first) => {
    await route({ plugins: streaming("scripted") });
    const release = pauseAfter([first]);
    const { status, body } = await gateway.fetch("/fn/");
    expect([status, await readText(body.getReader(), first.length)]).toEqual([200, first]);
    release();
  },
);

test("Hono's streaming adapter runs, and so does a handler that does not stream", async () => {
  await route({ plugins: streaming("hono") });
  const body = randomBytes(100_000);
  expect((await gateway.raw("/fn/bytes", { method: "POST", body })).body.equals(body)).toBe(true);
  expect((await gateway.fetch("/fn/cookies")).headers.getSetCookie()).toHaveLength(2);
  await route({ plugins: streaming("buffered") });
  const reply = await gateway.fetch("/fn/");
  expect([reply.status, (await reply.text()).length]).toEqual([404, 100_000]);
});

test("a failure after the headers counts against the node", async () => {
  const checks = { passive: { fail_timeout: 600, unhealthy: { http_failures: 2 } } };
  await route({ upstream: { nodes: inOrder(streaming("scripted"), streaming("hono")), checks } });
  const isAnsweredByHono = async () => {
    const release = pauseAfter([PRELUDE, "first,"], crash);
    const reply = await gateway.fetch("/fn/");
    release();
    return (await reply.text().catch(() => "")).includes("hono");
  };
  expect([await isAnsweredByHono(), await isAnsweredByHono(), await isAnsweredByHono()]).toEqual([false, false, true]);
  await gateway.admin("DELETE", "routes/1");
});

test("a probe sees a failure after the headers, and the recovery", async () => {
  const healthy = `{"statusCode":200}${NULS}`;
  pauseAfter([healthy, "first,"], crash)();
  const probing = await startProbing(gateway, { nodes: inOrder(streaming("scripted"), streaming("hono")) });
  const statuses = async () => (await probing.nodes()).map(({ status }) => status);
  await expect.poll(statuses).toEqual(["unhealthy", "healthy"]);
  pauseAfter([healthy])();
  await expect.poll(statuses).toEqual(["healthy", "healthy"]);
  await probing.stop();
});

test("a reply far larger than the memory budget arrives whole, and a client that does not read holds it up", async () => {
  await route({ plugins: streaming("scripted") });
  const [piece, pieces] = [randomBytes(MiB / 4), 256];
  const [expected, received] = [createHash("sha1"), createHash("sha1")];
  let written = 0;
  script = async (stream) => {
    stream.write(PRELUDE);
    for (; written < pieces; written++) {
      expected.update(piece);
      if (!stream.write(piece)) await once(stream, "drain");
    }
    stream.end();
  };
  const chunks = (await gateway.fetch("/fn/")).body.values();
  let seen = -1;
  const hasStalled = () => {
    const before = seen;
    seen = written;
    return seen === before;
  };
  await expect.poll(hasStalled, { interval: 500 }).toBe(true);
  expect(written).toBeLessThan(pieces / 2);
  for await (const chunk of chunks) received.update(chunk);
  expect([written, received.digest("hex")]).toEqual([pieces, expected.digest("hex")]);
});

describe("frames", () => {
  const chunk = (text) => eventFrame("PayloadChunk", text);
  const complete = eventFrame("InvokeComplete", "{}");
  const corrupt = chunk("abc").map((byte, index) => (index === 30 ? byte ^ 1 : byte));
  async function answering(...pieces) {
    wire.behave(async (_, response) => {
      for (const piece of pieces) await new Promise((resolve) => response.write(piece, resolve));
      response.end();
    });
    await route({ plugins: streaming("f", wire) });
    return gateway.raw("/fn/").catch(() => ({ complete: false }));
  }

  test("need not follow the network's chunks, and unknown events are passed over", async () => {
    const bytes = Buffer.concat([
      chunk(`${PRELUDE}a`),
      eventFrame("Later", "x"),
      chunk(""),
      chunk(`b${NULS}`),
      complete,
    ]);
    for (const pieces of [[bytes], [...bytes].map((byte) => Buffer.of(byte))])
      expect(await answering(...pieces)).toMatchObject({ status: 201, body: Buffer.from(`ab${NULS}`), complete: true });
  });

  test("of a function that writes nothing give a whole, empty reply", async () => {
    expect(await answering(complete)).toMatchObject({ status: 200, body: Buffer.alloc(0), complete: true });
  });

  test.each([
    { errorType: "ImportError", errorMessage: "a detail of the code", trace: ["at handler"] },
    { errorMessage: "a detail of the code", errorType: "KeyError", stackTrace: ["x".repeat(20_000)] },
  ])("that carry a report of $errorType as payload give 502, and only the log has it", async (report) => {
    const failed = eventFrame("InvokeComplete", '{"ErrorCode":"Unhandled"}');
    const { status, body } = await answering(chunk(JSON.stringify(report)), failed);
    expect([status, JSON.parse(body)]).toEqual([502, { error_msg: "the function failed" }]);
    await expect
      .poll(() => logged(gateway, "lambda_invoke_failed")?.cause)
      .toBe(`the function threw ${report.errorType}: a detail of the code`);
    expect(JSON.parse((await answering(chunk(JSON.stringify(report)), complete)).body)).toEqual(report);
  });

  test.each([
    ["no InvokeComplete", []],
    ["half a frame", [chunk("abc").subarray(0, 20)]],
    ["a wrong checksum", [corrupt, complete]],
    ["a length of 4 GB", [Buffer.alloc(16, 255)]],
    ["a length of nothing", [Buffer.alloc(16)]],
    ["an exception", [frame({ ":message-type": "exception", ":exception-type": "ServiceException" }), complete]],
    ["an error", [frame({ ":message-type": "error", ":error-code": "Internal" }), complete]],
  ])("with %s give 502 before the headers, and a broken connection after", async (_, ending) => {
    expect((await answering(...ending)).status).toBe(502);
    expect((await answering(chunk(`${PRELUDE}a`), ...ending)).complete).toBe(false);
  });

  test.each([
    ["is not JSON", `{status${NULS}`],
    ["has a bad status", `{"statusCode":42}${NULS}`],
    ["splits a header", `${JSON.stringify({ headers: { a: "b\r\nc: d" } })}${NULS}`],
    ["is over 16 KB", `${JSON.stringify({ headers: { a: "b".repeat(17_000) } })}${NULS}`],
  ])("whose prelude %s give 502", async (_, prelude) => {
    expect((await answering(chunk(prelude), chunk("body"), complete)).status).toBe(502);
  });
});

test("an Event call cannot stream", async () => {
  const plugins = streaming("hono");
  plugins["aws-lambda"].invoke.type = "Event";
  expect((await gateway.admin("PUT", "routes/1", { uri: "/", plugins })).body.error_msg).toContain("type Event");
});
