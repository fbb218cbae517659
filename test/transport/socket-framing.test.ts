import { setImmediate as nextTurn } from "node:timers/promises";
import * as fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { ResponseParser } from "../../src/transport/response-parser.ts";
import { useGateway, useTcpOrigin } from "../support/hooks.ts";

const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

const replies = fc
  .record({
    interim: fc.array(
      fc.constantFrom("HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"),
      { maxLength: 3 },
    ),
    pieces: fc.array(fc.uint8Array({ minLength: 1, maxLength: 200 }), { maxLength: 6 }),
    framing: fc.constantFrom("length", "chunked", "close"),
    extension: fc.constantFrom("", ";name=value"),
    trailer: fc.constantFrom("", "X-Sum: 1\r\n"),
    cuts: fc.array(fc.nat(), { maxLength: 12 }),
  })
  .map(({ interim, pieces, framing, extension, trailer, cuts }) => {
    const body = Buffer.concat(pieces);
    const parts = {
      length: [`Content-Length: ${body.length}\r\n\r\n`, body],
      close: ["\r\n", body],
      chunked: [
        "Transfer-Encoding: chunked\r\n\r\n",
        ...pieces.flatMap((piece) => [`${piece.length.toString(16)}${extension}\r\n`, piece, "\r\n"]),
        `0\r\n${trailer}\r\n`,
      ],
    }[framing];
    const wire = Buffer.concat([...interim, OK, "X-Name: café\r\n", ...parts].map((part) => Buffer.from(part)));
    const edges = [...new Set([0, ...cuts.map((cut) => cut % wire.length), wire.length])].sort(
      (one, other) => one - other,
    );
    return { body, framing, wire, packets: edges.slice(1).map((end, index) => wire.subarray(edges[index], end)) };
  });

function parse(packets) {
  const parser = new ResponseParser("GET");
  for (const packet of packets) if (!parser.complete) parser.feed(packet);
  if (!parser.complete) parser.end();
  return parser;
}

describe("the parser", () => {
  test("reads the same reply however it is split", async () => {
    await fc.assert(
      fc.property(replies, ({ body, packets }) => {
        const { head, chunks } = parse(packets);
        expect([head.status, head.headers.get("x-name"), head.headers.get("link"), Buffer.concat(chunks)]).toEqual([
          200,
          "café",
          null,
          body,
        ]);
      }),
      { numRuns: 1000 },
    );
  });

  test("never takes a cut reply for a whole one", async () => {
    const framed = replies.filter(({ framing }) => framing !== "close");
    await fc.assert(
      fc.property(framed, fc.nat(), ({ wire }, cut) => {
        expect(() => parse([wire.subarray(0, cut % wire.length)])).toThrow("closed before the reply was complete");
      }),
      { numRuns: 1000 },
    );
  });

  test("meets any corruption with a result or a transport error", async () => {
    await fc.assert(
      fc.property(replies, fc.nat(), fc.uint8Array({ minLength: 1, maxLength: 4 }), ({ wire }, position, noise) => {
        const at = position % wire.length;
        try {
          expect(parse([Buffer.concat([wire.subarray(0, at), noise, wire.subarray(at + 1)])]).head).toBeDefined();
        } catch (error) {
          expect(error.kind).toMatch(/^(malformed|connection)$/);
        }
      }),
      { numRuns: 2000 },
    );
  });
});

describe("through the gateway", () => {
  const gateway = useGateway();
  const origin = useTcpOrigin();
  beforeAll(() => gateway.put("routes/1", { uri: "/*", upstream: { nodes: { [origin.node]: 1 } } }));

  test("split replies arrive whole", async () => {
    await fc.assert(
      fc.asyncProperty(replies, async ({ body, packets }) => {
        origin.behave(async (socket) => {
          for (const packet of packets) await nextTurn(socket.write(packet));
          socket.end();
        });
        expect(await gateway.raw("/")).toMatchObject({ status: 200, complete: true, body });
      }),
      { numRuns: 60 },
    );
  });

  test.each([
    ["is not HTTP", "SSH-2.0-OpenSSH\r\n"],
    ["has two lengths", `${OK}Content-Length: 2\r\nContent-Length: 3\r\n\r\nabc`],
    ["has a length and chunks", `${OK}Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`],
    ["has a negative length", `${OK}Content-Length: -1\r\n\r\nabc`],
    ["has a length in hex", `${OK}Content-Length: 0x3\r\n\r\nabc`],
    ["has another transfer coding", `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n`],
    ["has a NUL in a header", `${OK}X-A: a\0b\r\n\r\n`],
    ["has status 999", "HTTP/1.1 999 Odd\r\nContent-Length: 0\r\n\r\n"],
    ["switches protocols unasked", "HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n"],
    ["is empty", ""],
  ])("a reply that %s gives 502", async (_, script) => {
    origin.behave(script);
    expect((await gateway.raw("/")).status).toBe(502);
  });

  test.each([
    ["headers", OK, "X-Filler: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa\r\n"],
    ["one header", `${OK}X-Filler: `, "a"],
    ["interim replies", "", "HTTP/1.1 100 Continue\r\n\r\n"],
  ])("%s without end give 502, and the connection is closed", async (_, start, filler) => {
    origin.behave((socket) => socket.write(start + filler.repeat(Math.ceil(1_000_000 / filler.length))));
    expect((await gateway.raw("/")).status).toBe(502);
    await expect.poll(() => origin.connections.at(-1).closed).toBe(true);
  });

  test.each(["zz\r\n\r\n", "-3\r\nabc\r\n0\r\n\r\n", "\r\n\r\n", "2\r\nabc\r\n0\r\n\r\n"])(
    "a bad chunk (%j) never looks like the end",
    async (rest) => {
      const sent = Promise.withResolvers();
      origin.behave((socket) => socket.write(`${CHUNKED}2\r\nok\r\n`, () => sent.resolve(socket)));
      const reply = await gateway.fetch("/");
      (await sent.promise).end(rest);
      await expect(reply.text()).rejects.toThrow();
    },
  );

  test("a reply ends with its framing, though the node keeps the connection open and sends more", async () => {
    origin.behave((socket) =>
      socket.write(`${OK}Content-Length: 2\r\n\r\nokHTTP/1.1 500 Oops\r\nContent-Length: 3\r\n\r\nbad`),
    );
    expect(await gateway.raw("/")).toMatchObject({ status: 200, complete: true, body: Buffer.from("ok") });
    await expect.poll(() => origin.connections.at(-1).closed).toBe(true);
  });

  test.each([`${OK}Content-Length: 50\r\n\r\n`, CHUNKED])("HEAD waits for no body (%j)", async (head) => {
    origin.behave((socket) => socket.write(head));
    expect(await gateway.raw("/", { method: "HEAD" })).toMatchObject({ status: 200, complete: true });
  });
});
