import { execFile } from "node:child_process";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { type Listener, listenOnLoopback } from "../examples/stand-ins/listener.ts";
import { PROJECT_ROOT } from "../test/support/bundle.ts";
import { buildForDeployment } from "../test/support/deployment.ts";
import { type Gateway, type GatewayOptions, startGateway } from "../test/support/gateway.ts";

export const run = promisify(execFile);

const OUT = join(PROJECT_ROOT, ".wrangler/bench");
export const BUILT_WORKER = join(OUT, "index.js");

/** Builds the Worker as a deployment would, and gives its gzipped size in KB. */
export const buildWorker = (): Promise<number> => buildForDeployment(OUT);

/** Stops, when a section ends, whatever it started. */
export class Rig {
  readonly #started: { stop(): Promise<void> }[] = [];

  async keep<Server extends { stop(): Promise<void> }>(starting: Promise<Server>): Promise<Server> {
    const server = await starting;
    this.#started.push(server);
    return server;
  }

  /** The built Worker, with the request log off unless `vars` say otherwise, as the baselines write none. */
  gateway(options: GatewayOptions = {}): Promise<Gateway> {
    const vars = { LOG_SAMPLE_RATE: "0", ...options.vars };
    return this.keep(startGateway({ entry: BUILT_WORKER, discardLogs: true, ...options, vars }));
  }

  /** Answers with fixed bytes and parses nothing, so that it is never the limit. A POST has `upload` bytes of body. */
  fastOrigin(bodySize = 100, upload = 0): Promise<Listener> {
    const head = `HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nDate: ${new Date().toUTCString()}\r\nConnection: keep-alive\r\nContent-Length: ${bodySize}\r\n\r\n`;
    const reply = Buffer.from(head + JSON.stringify("x".repeat(bodySize - 2)));
    // A probe takes no interest in the body, and must not cost the origin megabytes.
    const probeReply = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
    const server = createServer({ noDelay: true }, (socket) => {
      let awaited = 0;
      socket
        .on("error", () => {})
        .on("data", (bytes: Buffer) => {
          const isHead = awaited === 0;
          if (isHead && bytes[0] === "P".charCodeAt(0)) awaited = bytes.indexOf("\r\n\r\n") + 4 + upload;
          awaited = Math.max(0, awaited - bytes.length);
          if (awaited > 0) return;
          socket.write(isHead && bytes.includes(CHECKS.active.http_path) ? probeReply : reply);
          if (isHead && bytes.includes("Connection: close")) socket.end();
        });
    });
    return this.keep(listenOnLoopback(server));
  }

  async stop(): Promise<void> {
    for (const server of this.#started.reverse()) await server.stop();
  }
}

export const PATH = "/api/v0/orders";
export const API_KEY = "key-of-consumer-0";
export const CHECKS = { active: { http_path: "/status" }, passive: {} };

/** `count` routes, a third each exact, prefix and `:name`, and as many consumers if asked. Route 0 serves PATH. */
export function configuration(count: number, nodes: string[], { plugins = {}, consumers = 0 } = {}) {
  const uriOf = (index: number) =>
    [`/api/v${index}/orders`, `/api/v${index}/files/*`, `/api/:tenant/v${index}/users/:id`][index % 3];
  return {
    upstreams: [{ id: "1", nodes: Object.fromEntries(nodes.map((node) => [node, 1])), checks: CHECKS }],
    routes: Array.from({ length: count }, (_, index) => ({
      id: `route-${index}`,
      name: `Route number ${index}`,
      uri: uriOf(index),
      methods: ["GET", "POST"],
      upstream_id: "1",
      plugins,
    })),
    consumers: Array.from({ length: consumers }, (_, index) => ({
      username: `consumer-${index}`,
      plugins: { "key-auth": { key: `key-of-consumer-${index}` } },
    })),
  };
}
