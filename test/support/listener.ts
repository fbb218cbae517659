import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";

/** Puts `server` on a free loopback port that it can leave and come back to. */
export async function listenOnLoopback(server: Server) {
  const sockets = new Set<Socket>();
  let port = 0;
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });

  async function start() {
    if (server.listening) return;
    await once(server.listen(port, "127.0.0.1"), "listening");
    port = (server.address() as AddressInfo).port;
  }

  /** Refuses new connections and cuts the open ones. */
  async function stop() {
    if (!server.listening) return;
    const closed = once(server.close(), "close");
    for (const socket of sockets) socket.destroy();
    await closed;
  }

  await start();
  return {
    port,
    /** An IP node, which the gateway reaches over a socket. */
    node: `127.0.0.1:${port}`,
    /** A named node, which the gateway reaches with fetch. */
    namedNode: `localhost:${port}`,
    url: `http://127.0.0.1:${port}`,
    start,
    stop,
  };
}

/** A loopback port that refuses connections. */
export async function closedPort(): Promise<number> {
  const { port, stop } = await listenOnLoopback(createServer());
  await stop();
  return port;
}
