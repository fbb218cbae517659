import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { useGateway, useOrigin, useTcpOrigin } from "../support/hooks.ts";

const MiB = 1024 * 1024;
const gateway = useGateway({ vars: { BODY_MEMORY_MB: "8" } });
const origin = useOrigin();
const other = useOrigin();
const scripted = useTcpOrigin();
let server: WebSocketServer;
const clients = [];

beforeAll(() => {
  server = new WebSocketServer({ server: origin.server, perMessageDeflate: true });
});
afterEach(() => {
  for (const socket of [...clients.splice(0), ...server.clients]) socket.terminate();
});

const route = (upstream, fields = {}) =>
  gateway.put("routes/1", { uri: "/*", enable_websocket: true, upstream, ...fields });

function dial() {
  const client = new WebSocket(`${gateway.url.replace("http", "ws")}/room?id=1`, ["chat"]).on("error", () => {});
  clients.push(client);
  return client;
}
async function open() {
  const client = dial();
  const [[node, request]] = await Promise.all([once(server, "connection"), once(client, "open")]);
  return { client, node, request };
}
const closeOf = (socket) => once(socket, "close").then(([code, reason]) => [code, String(reason)]);
const statusOf = async (client) => (await once(client, "unexpected-response"))[1].statusCode;

describe.each([
  ["given by IP address", () => ({ nodes: { [origin.node]: 1 } })],
  ["sent another Host", () => ({ nodes: { [origin.namedNode]: 1 }, pass_host: "rewrite", upstream_host: "a.test" })],
  ["named, under least_conn", () => ({ nodes: { [origin.namedNode]: 1 }, type: "least_conn" })],
])("a WebSocket to a node that is %s", (_, upstream) => {
  beforeEach(() => route(upstream()));

  test("carries text and bytes of every frame size, in order", async () => {
    const { client, node, request } = await open();
    expect([request.url, client.protocol]).toEqual(["/room?id=1", "chat"]);
    node.on("message", (data, binary) => node.send(data, { binary }));
    const sent = ["", "\ufeffé😀", ...[0, 125, 126, 65_535, 65_536, MiB].map((size) => randomBytes(size))];
    const echoed = [];
    client.on("message", (data, binary) => echoed.push(binary ? data : String(data)));
    for (const message of sent) client.send(message);
    await expect.poll(() => echoed.length).toBe(sent.length);
    const printed = (messages) => messages.map((item) => (typeof item === "string" ? item : [item.toString("base64")]));
    expect(printed(echoed)).toEqual(printed(sent));
  });

  test("joins fragments, and answers a ping between them", async () => {
    const { client, node } = await open();
    const message = once(client, "message");
    node.send("one ", { fin: false });
    node.ping("there?");
    expect(String((await once(node, "pong"))[0])).toContain("there?");
    node.send("two", { fin: true });
    expect(String((await message)[0])).toBe("one two");
  });

  test.each(["client", "node"])("passes on the last message and the close of the %s", async (side) => {
    const { client, node } = await open();
    const [closing, told] = side === "client" ? [client, node] : [node, client];
    const endings = Promise.all([
      once(told, "message").then(([data]) => String(data)),
      closeOf(told),
      closeOf(closing),
    ]);
    closing.send("last");
    closing.close(4001, "bye");
    expect(await endings).toEqual(["last", [4001, "bye"], [4001, "bye"]]);
  });

  test("closes each side when the other breaks", async () => {
    const first = await open();
    first.node.terminate();
    expect((await closeOf(first.client))[0]).toBe(1011);
    const second = await open();
    second.client.terminate();
    expect([1001, 1006]).toContain((await closeOf(second.node))[0]);
  });

  test("is closed when a node that does not read has used up the memory", async () => {
    const { client, node } = await open();
    node.pause();
    client.on("close", () => node.resume());
    const closed = closeOf(client);
    for (let sent = 0; sent < 40; sent++) client.send(randomBytes(MiB), { compress: false });
    expect((await closed)[0]).toBe(1013);
  });

  test("gives the client a node's refusal", async () => {
    await route(JSON.parse(JSON.stringify(upstream()).replace(origin.port, other.port)));
    other.behave(403);
    expect(await statusOf(dial())).toBe(403);
    other.behave();
  });
});

test("over a socket, a slow client slows the node and loses nothing", async () => {
  await route({ nodes: { [origin.node]: 1 } });
  const { client, node } = await open();
  let received = 0;
  client.on("message", (data) => (received += data.length)).pause();
  for (let sent = 0; sent < 32; sent++) node.send(randomBytes(MiB));
  for (let turns = 0; turns < 50; turns++) await gateway.admin("GET", "routes/1");
  expect(node.bufferedAmount).toBeGreaterThan(8 * MiB);
  client.resume();
  await expect.poll(() => received, { timeout: 20_000 }).toBe(32 * MiB);
});

describe.each([
  ["fetch", "localhost"],
  ["a socket", "127.0.0.1"],
])("least_conn over %s", (_, host) => {
  // The first is chosen exactly while it has nothing under way.
  const upstream = () => ({
    type: "least_conn",
    nodes: { [`${host}:${origin.port}`]: 3, [`${host}:${other.port}`]: 2 },
  });
  const chosen = async () => (await (await gateway.fetch("/")).json()).port;

  test.each([
    ["the client closes it", ({ client }) => client.close()],
    ["the client vanishes", ({ client }) => client.terminate()],
    ["the client resets", ({ client }) => client._socket.resetAndDestroy()],
    [
      "the client closes it and does not wait",
      ({ client }) => client._sender.close(1000, "", true, () => client.terminate()),
    ],
    ["the node closes it", ({ node }) => node.close()],
    ["the node vanishes", ({ node }) => node.terminate()],
  ])("counts a WebSocket until %s", async (_, end) => {
    await route(upstream());
    const ends = await open();
    expect([await chosen(), await chosen()]).toEqual([other.port, other.port]);
    end(ends);
    await expect.poll(chosen).toBe(origin.port);
  });

  test("does not count one that a plugin's failure replaced", async () => {
    await route(upstream(), { plugins: { "response-rewrite": { headers: { "X-Echo": "$arg_bad" } } } });
    const client = new WebSocket(`${gateway.url.replace("http", "ws")}/?bad=%0a`).on("error", () => {});
    clients.push(client);
    expect(await statusOf(client)).toBe(400);
    await expect.poll(chosen).toBe(origin.port);
  });
});

describe("a node that writes its own frames", () => {
  beforeEach(() => route({ nodes: { [scripted.node]: 1 } }));

  const accepting = (frames, extra = "") =>
    scripted.behave((socket, { received }) => {
      const key = /sec-websocket-key: (\S+)/i.exec(String(received))[1];
      const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64");
      const head = `HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Protocol: chat\r\n`;
      socket.write(Buffer.from(`${head}Sec-WebSocket-Accept: ${accept}\r\n${extra}\r\n${frames}`, "latin1"));
    });

  test("may send a message in the same packet as its handshake", async () => {
    accepting("\x81\x02hi");
    expect(String((await once(dial(), "message"))[0])).toBe("hi");
  });

  test.each([
    ["a reserved bit", "\xc1\x00", 1002],
    ["a mask", "\x81\x80abcd", 1002],
    ["an unknown opcode", "\x83\x00", 1002],
    ["a continuation of nothing", "\x80\x00", 1002],
    ["a fragmented ping", "\x09\x00", 1002],
    ["a close code that cannot be sent", "\x88\x02\x03\xee", 1002],
    ["text that is not UTF-8", "\x81\x01\xff", 1007],
    ["a message of a terabyte", "\x82\x7f\x00\x00\x01\x00\x00\x00\x00\x00", 1009],
  ])("is cut off for %s", async (_, frames, code) => {
    accepting(frames);
    expect((await closeOf(dial()))[0]).toBe(code);
    await expect.poll(() => scripted.connections.at(-1).closed).toBe(true);
  });

  test("gives 502 for a wrong key, or an extension that was not offered", async () => {
    scripted.behave("HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: wrong\r\n\r\n");
    expect(await statusOf(dial())).toBe(502);
    accepting("", "Sec-WebSocket-Extensions: permessage-deflate\r\n");
    expect(await statusOf(dial())).toBe(502);
  });
});
