import { createServer } from "node:http";
import { type Listener, listenOnLoopback } from "./listener.ts";
import { MODES, type StandIn } from "./stand-in.ts";

/**
 * Sets modes over HTTP: `PUT /<name>/<mode>`, and `GET /` to see them.
 * It has a port of its own because a killed stand-in cannot be asked to come back.
 */
export function startSwitchboard(standIns: StandIn[], { port = 0 } = {}): Promise<Listener> {
  async function answer(method = "", url = ""): Promise<[status: number, body: object]> {
    if (method === "GET" && url === "/") {
      return [200, Object.fromEntries(standIns.map((standIn) => [standIn.name, standIn.mode()]))];
    }
    const [, name, modeName] = url.split("/");
    const standIn = standIns.find((candidate) => candidate.name === name);
    const mode = MODES.find((candidate) => String(candidate) === modeName);
    if (method !== "PUT" || !standIn || !mode) {
      return [404, { usage: "PUT /<name>/<mode>", names: standIns.map((each) => each.name), modes: MODES }];
    }
    try {
      await standIn.setMode(mode);
      return [200, { [standIn.name]: mode }];
    } catch (error) {
      return [500, { message: String(error) }];
    }
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request.method, request.url);
    response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
  });
  return listenOnLoopback(server, port);
}
