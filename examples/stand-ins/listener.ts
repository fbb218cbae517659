import { once } from "node:events";
import type { AddressInfo, Server, Socket } from "node:net";

export interface Listener {
  port: number;
  /** An IP node, which the gateway reaches over a socket. */
  node: string;
  /** A named node, which the gateway reaches with fetch. */
  namedNode: string;
  url: string;
  namedUrl: string;
  /** Listens again, on the same port. */
  start(): Promise<void>;
  /** Refuses new connections and cuts the open ones. */
  stop(): Promise<void>;
}

/** Puts `server` on a loopback port that it can leave and come back to. Port 0 picks a free one. */
export async function listenOnLoopback(server: Server, requestedPort = 0): Promise<Listener> {
  const sockets = new Set<Socket>();
  let port = requestedPort;
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });

  async function start(): Promise<void> {
    if (server.listening) return;
    await once(server.listen(port, "127.0.0.1"), "listening");
    port = (server.address() as AddressInfo).port;
  }

  async function stop(): Promise<void> {
    if (!server.listening) return;
    const closed = once(server.close(), "close");
    for (const socket of sockets) socket.destroy();
    await closed;
  }

  await start();
  const node = `127.0.0.1:${port}`;
  const namedNode = `localhost:${port}`;
  return { port, node, namedNode, url: `http://${node}`, namedUrl: `http://${namedNode}`, start, stop };
}

export function isPortTaken(error: unknown): boolean {
  return error instanceof Error && "code" in error && error.code === "EADDRINUSE";
}
