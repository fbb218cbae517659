import { randomBytes } from "node:crypto";
import { brotliCompressSync, constants, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { repeat, TARGETS } from "../support.ts";
import { useLogBench } from "./support.ts";

const { gateway, origin, route, call, logger, entry, entryFor, received } = useLogBench({
  vars: { BODY_MEMORY_MB: "8" },
});

const BOTH = { include_req_body: true, include_resp_body: true };
const post = (body, headers = {}) => ({ method: "POST", body, headers });
const answerWith = (body, headers = {}) =>
  origin.behave((_request, response) => response.writeHead(200, headers).end(body));

it.each(TARGETS)("both bodies are logged in front of a %s", async (target) => {
  const { request, response } = await entryFor(await route(logger(BOTH), target), post("a question"));
  expect(request.body).toBe("a question");
  expect(response.body).toContain("a question");
});

it("large bodies are cut in the log, and pass whole", async () => {
  const path = await route(logger({ ...BOTH, max_req_body_bytes: 10, max_resp_body_bytes: 4 }));
  const large = "0123456789".repeat(300_000);
  answerWith(large, { "content-length": large.length });
  const reply = await call(path, post(large));
  expect([reply.body === large, reply.headers["content-length"], origin.requests[0].body.length]).toEqual([
    true,
    "3000000",
    3e6,
  ]);
  expect(await entry()).toMatchObject({ request: { body: "0123456789" }, response: { body: "0123" } });
});

it("a response still streams, and is logged with its size at its end", async () => {
  const finish = Promise.withResolvers();
  origin.behave((_request, response) => {
    response.write("first ");
    finish.promise.then(() => response.end("last"));
  });
  const format = { body: "$resp_body", size: "$body_bytes_sent" };
  const reader = (await gateway.fetch(await route(logger({ ...BOTH, log_format: format })))).body.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe("first ");
  finish.resolve();
  while (!(await reader.read()).done);
  expect(await entry()).toMatchObject({ body: "first last", size: 10 });
});

it.each(["client", "node"])("a response that the %s breaks off is logged as far as it came", async (side) => {
  let breakOff: () => void;
  origin.behave((request, response) => {
    const writing = setInterval(() => response.write("more "), 20);
    response.on("close", () => clearInterval(writing));
    breakOff = () => request.socket.destroy();
  });
  const reader = (await gateway.fetch(await route(logger(BOTH)))).body.getReader();
  await reader.read();
  if (side === "client") await reader.cancel();
  else breakOff();
  const { response } = await entry();
  expect([response.body.slice(0, 5), response.size]).toEqual(["more ", undefined]);
});

describe.each([
  ["gzip", gzipSync],
  ["deflate", deflateSync],
  ["br", (text) => brotliCompressSync(text, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } })],
  ["zstd", zstdCompressSync],
])("a body in %s", (coding, compress) => {
  const entryOf = async (text, limit) => {
    answerWith(compress(text), { "content-encoding": coding });
    await gateway.raw(await route(logger({ ...BOTH, max_resp_body_bytes: limit })));
    return entry();
  };

  it("is decoded, though it was cut", async () => {
    const text = randomBytes(500_000).toString("hex");
    expect((await entryOf(text, 100_000)).response.body === text.slice(0, 100_000)).toBe(true);
  });

  it("is decoded no further than the limit", async () => {
    expect((await entryOf(Buffer.alloc(30e6, "a"), 20)).response.body).toBe("a".repeat(20));
  });
});

it("the text is valid, whatever the bytes and wherever the cut", async () => {
  const path = await route(logger({ ...BOTH, max_req_body_bytes: 6 }));
  answerWith(Buffer.from([0x61, 0xff, 0xed, 0xa0, 0x62]));
  const { request, response } = await entryFor(path, post("ab€€"));
  expect([request.body, response.body]).toEqual(["ab€", "a\ufffd\ufffd\ufffdb"]);
});

it("expressions narrow what is logged", async () => {
  const expressions = {
    include_req_body_expr: [["arg_log", "==", "yes"]],
    include_resp_body_expr: [["status", ">=", 400]],
  };
  const path = await route(logger({ ...BOTH, ...expressions }));
  const bodiesOf = ({ request, response }) => [request.body, response.body];
  expect(bodiesOf(await entryFor(`${path}?log=yes`, post("sent")))).toEqual(["sent", undefined]);
  origin.behave((_request, response) => response.writeHead(404).end("gone"));
  expect(bodiesOf(await entryFor(path, post("sent")))).toEqual([undefined, "gone"]);
});

it("with a format, $request_body needs no switch and $resp_body does", async () => {
  const path = await route(logger({ log_format: { sent: "$request_body", got: "$resp_body" } }));
  expect(await entryFor(path, post("sent"))).toMatchObject({ sent: "sent", got: "" });
});

it("the body is the one that a later plugin put in", async () => {
  origin.behave((_request, response) => response.write("the node's"));
  const early = logger({ ...BOTH, _meta: { priority: 9999 } });
  const { response } = await entryFor(await route({ ...early, "response-rewrite": { body: "rewritten" } }));
  expect(response.body).toBe("rewritten");
});

it("bodies are logged shorter when memory is scarce, and it all comes back", async () => {
  const path = await route(logger({ include_resp_body: true, log_format: { body: "$resp_body" } }));
  const large = "x".repeat(400_000);
  const open = [];
  origin.behave((_request, response) => {
    response.write(large);
    open.push(response);
  });
  async function start() {
    const reader = (await gateway.fetch(path)).body.getReader();
    for (let size = 0; size < large.length; ) size += (await reader.read()).value.length;
    return reader;
  }
  const readers = await Promise.all(repeat(12, start));
  for (const response of open) response.end();
  await Promise.all(readers.map((reader) => reader.read()));
  const sizes = (await received(12)).map(({ text }) => JSON.parse(text).body.length);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(2.5 * 1024 * 1024);

  origin.behave((_request, response) => response.write(large, () => response.end()));
  for (let turn = 0; turn < 8; turn++) expect((await entryFor(path)).body).toHaveLength(large.length);
});
