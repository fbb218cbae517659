import { once } from "node:events";
import { createServer, type IncomingMessage, request } from "node:http";
import { pipeline } from "node:stream/promises";
import { setTimeout as pause } from "node:timers/promises";
import { listenOnLoopback } from "../examples/stand-ins/listener.ts";
import { residentMegabytes } from "../test/support/process-usage.ts";
import { printTable, timed } from "./figures.ts";
import type { Rig } from "./setup.ts";

const CHUNK = Buffer.alloc(2 ** 20, "x");
const CHUNKS = 1024;
const SIZE = CHUNK.length * CHUNKS;
/** A slow reader stalls this long, four times; a gateway that buffered would take in the rest meanwhile. */
const STALL = 2000;

function* gigabyte() {
  for (let sent = 0; sent < CHUNKS; sent++) yield CHUNK;
}

async function drain(body: IncomingMessage, slowly: boolean): Promise<number> {
  let received = 0;
  let stalls = 0;
  for await (const chunk of body) {
    received += chunk.length;
    if (slowly && received > (stalls * SIZE) / 4) await pause(STALL, stalls++);
  }
  return received;
}

async function transfer(url: string, direction: string, slowly: boolean): Promise<void> {
  const isUpload = direction === "upload";
  const outgoing = request(
    `${url}/${slowly ? "slow" : "fast"}`,
    isUpload ? { method: "PUT", headers: { "content-length": SIZE } } : {},
  );
  const [[reply]] = await Promise.all([once(outgoing, "response"), pipeline(isUpload ? gigabyte() : [], outgoing)]);
  const received = await drain(reply, slowly && !isUpload);
  if ((isUpload ? Number(reply.headers["x-received"]) : received) !== SIZE)
    throw new Error(`The ${direction} was cut.`);
}

export async function streaming(rig: Rig): Promise<void> {
  const server = createServer(async (incoming, response) => {
    if (incoming.method === "PUT")
      response.setHeader("x-received", await drain(incoming, incoming.url === "/slow")).end();
    else await pipeline(gigabyte(), response.setHeader("content-length", SIZE));
  });
  const origin = await rig.keep(listenOnLoopback(server));
  const rows = [];
  for (const [transport, node] of [
    ["fetch", origin.namedNode],
    ["socket", origin.node],
  ] as const) {
    for (const [direction, slowly] of [
      ["download", false],
      ["download", true],
      ["upload", false],
      ["upload", true],
    ] as const) {
      const gateway = await rig.gateway();
      await gateway.put("routes/1", { uri: "/*", upstream: { nodes: { [node]: 1 } } });
      const samples = [residentMegabytes(gateway.pid)];
      const sampler = setInterval(() => samples.push(residentMegabytes(gateway.pid)), 50);
      const took = await timed(() => transfer(gateway.url, direction, slowly)).finally(() => clearInterval(sampler));
      const peakWithin = (share: number) =>
        (Math.max(...samples.slice(0, samples.length * share)) - (samples[0] as number)).toFixed(0);
      rows.push([
        `${direction} over ${transport}${slowly ? ", slow reader" : ""}`,
        slowly ? "" : (CHUNKS / (took / 1000)).toFixed(0),
        peakWithin(0.5),
        peakWithin(1),
      ]);
    }
  }
  printTable(["1 GiB", "MiB/s", "Memory growth by half-way, MB", "By the end"], rows);
}
