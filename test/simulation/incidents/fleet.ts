import { Platform } from "../platform.ts";
import type { Product } from "../product.ts";

/** How a node answers one request: a status, "reset" or "hang", and after how many milliseconds. */
export type Answer = { status?: number | "reset" | "hang"; after?: number } | undefined;

export interface Call {
  node: string;
  isolate: number;
  method: string;
  path: string;
  headers: Headers;
  /** Milliseconds since the fleet began. */
  at: number;
}

const KV_LAG = 90_000;

export const nodeName = (index: number) => `n${index}.test:8000`;
export const nodesOf = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [nodeName(index), 1]));
/** The first node takes all the traffic, and the others stand behind it in turn. */
export const rankedNodes = (count: number) =>
  Array.from({ length: count }, (_, index) => ({ host: `n${index}.test`, port: 8000, weight: 1, priority: -index }));

/** Whole gateways on the simulation's clock, in front of one upstream whose nodes answer as `answer` says. */
export async function startFleet(product: Product, seed: number, upstream, isolates = 4) {
  const platform = new Platform(product, seed);
  const { clock, random } = platform;
  const calls: Call[] = [];
  const replies = [];
  const cancelled: Call[] = [];

  for (const [kind, value] of [
    ["upstreams", { binding: "NODES", ...upstream }],
    ["routes", { uri: "/*", upstream_id: "1" }],
  ]) {
    const draft = { kind, id: "1", value: { id: "1", ...value } };
    platform.store.invoke("commit", [{ id: kind, since: 0, write: { type: "put", draft } }]);
  }
  await clock.advance(KV_LAG);
  const begunAt = clock.now;

  const nodesFor = (isolate: number) => async (url: string, init) => {
    const { host, pathname, search } = new URL(url);
    const headers = new Headers(init.headers);
    const call = {
      node: host,
      isolate,
      method: init.method,
      path: pathname + search,
      headers,
      at: clock.now - begunAt,
    };
    calls.push(call);
    const { status = 200, after = random.between(8, 14) } = fleet.answer(call) ?? {};
    await new Promise((resolve, reject) => {
      if (status !== "hang") clock.setTimeout(resolve, after);
      init.signal.addEventListener("abort", () => reject(cancelled.push(call)));
    });
    if (status === "reset") throw new Error("Network connection lost.");
    return new Response(null, { status, headers: { "content-length": "0" } });
  };
  const gateways = Array.from({ length: isolates }, (_, index) => ({
    gateway: platform.code.createGateway(),
    env: { ...platform.bindings(), LOG_SAMPLE_RATE: "off", NODES: { fetch: nodesFor(index) } },
  }));

  function send(isolate: number, { path = "/ok", client = "192.0.2.1", colo, ...init } = {}): void {
    const { gateway, env } = gateways[isolate];
    const headers = { "cf-connecting-ip": client, ...init.headers };
    const request = Object.assign(
      new Request(`http://gateway.test${path}`, { ...init, headers }),
      colo && { cf: { colo } },
    );
    const sentAt = clock.now;
    Promise.resolve(gateway.fetch(request, env, { waitUntil() {} })).then(({ status }) =>
      replies.push({ isolate, path, client, status, at: sentAt - begunAt, took: clock.now - sentAt }),
    );
  }

  const inspect = () =>
    platform.host("UpstreamHealth", "upstreams/1").invoke("inspect", [{ name: "upstreams/1", revision: 0 }]);

  const fleet = {
    platform,
    random,
    calls,
    replies,
    cancelled,
    answer: (_call: Call): Answer => undefined,
    get now() {
      return clock.now - begunAt;
    },
    send,
    wait: (milliseconds: number) => clock.advance(milliseconds),
    /** Forty requests a second, to the isolates in turn. */
    async run(seconds: number, requestOf = (_index: number, _isolate: number) => ({}), gap = 25) {
      for (let index = 0; index < (seconds * 1000) / gap; index++) {
        send(index % isolates, requestOf(index, index % isolates));
        await clock.advance(gap);
      }
    },
    inspect,
    /** When nodes went out or came back, oldest first. */
    async events(to = "unhealthy") {
      const { events } = await inspect();
      return events
        .filter((event) => event.to === to)
        .map((event) => ({ ...event, at: event.time - begunAt }))
        .reverse();
    },
    shareOf(node: string, holds = (_call: Call) => true): number {
      const chosen = calls.filter(holds);
      return chosen.filter((call) => call.node === node).length / chosen.length;
    },
    failures: (holds = (_reply) => true) => replies.filter((reply) => reply.status !== 200 && holds(reply)),
  };
  return fleet;
}
