import { createServer, type Socket } from "node:net";
import { listenOnLoopback } from "../../examples/stand-ins/listener.ts";

export interface RecordedConnection {
  received: Buffer;
  time: number;
  closed: boolean;
}

/** Bytes to send before closing, or a function that drives the socket itself. */
export type TcpScript = string | Uint8Array | ((socket: Socket, connection: RecordedConnection) => unknown);

export type TcpOrigin = Awaited<ReturnType<typeof startTcpOrigin>>;

/** A loopback server for replies that node:http would never write. The script runs once a request's head is in. */
export async function startTcpOrigin(initial: TcpScript = "") {
  const connections: RecordedConnection[] = [];
  let script = initial;

  const server = createServer({ noDelay: true }, (socket) => {
    const connection = { received: Buffer.alloc(0), time: Date.now(), closed: false };
    let answered = false;
    connections.push(connection);
    // A caller may well reset the connection on reading a malformed reply.
    socket.on("error", () => {});
    socket.on("close", () => {
      connection.closed = true;
    });
    socket.on("data", (chunk: Buffer) => {
      connection.received = Buffer.concat([connection.received, chunk]);
      if (answered || !connection.received.includes("\r\n\r\n")) return;
      answered = true;
      if (typeof script === "function") script(socket, connection);
      else socket.end(script);
    });
  });

  return {
    ...(await listenOnLoopback(server)),
    connections,
    behave(next: TcpScript = initial) {
      script = next;
    },
  };
}
