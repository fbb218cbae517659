import { once } from "node:events";
import { WebSocket } from "ws";
import type { Gateway } from "./gateway.ts";

/** V8's inspector for one Worker of a gateway that was started with `inspect`. */
export async function inspect(gateway: Gateway, worker = "isolate-0") {
  const socket = new WebSocket(new URL(`/core:user:${worker}`, await gateway.mf.getInspectorURL()));
  await once(socket, "open");
  const waiting = new Map();
  let lastId = 0;
  socket.on("message", (data) => {
    const { id, result, error } = JSON.parse(String(data));
    if (error) waiting.get(id)?.reject(new Error(error.message));
    else waiting.get(id)?.resolve(result);
    waiting.delete(id);
  });

  const send = (method: string, params = {}) =>
    new Promise((resolve, reject) => {
      waiting.set(++lastId, { resolve, reject });
      socket.send(JSON.stringify({ id: lastId, method, params }));
    });
  return {
    send,
    close: () => socket.close(),
    /** What is still reachable: taking a snapshot collects the garbage first. */
    async heapMegabytes() {
      await send("HeapProfiler.takeHeapSnapshot");
      return ((await send("Runtime.getHeapUsage")) as { usedSize: number }).usedSize / 2 ** 20;
    },
  };
}
