import { afterAll, beforeAll } from "vitest";
import { type GatewayOptions, startGateway } from "./gateway.ts";
import { type Behaviour, type OriginOptions, startOrigin } from "./origin.ts";
import { startTcpOrigin, type TcpScript } from "./tcp-origin.ts";

/** Runs a server for the enclosing suite. Its members exist from `beforeAll` on, so not while tests are collected. */
export function useServer<Server extends { stop(): Promise<void> }>(start: () => Promise<Server>): Server {
  let server: Server | undefined;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.stop());
  return new Proxy({} as Server, {
    get(_, member) {
      if (!server) throw new Error(`"${String(member)}" was read before the server started: use it in a test or hook`);
      return Reflect.get(server, member);
    },
  });
}

/** Pass a function when the options need a server that starts earlier in the suite. */
export function useGateway(options: GatewayOptions | (() => GatewayOptions) = {}) {
  return useServer(() => startGateway(typeof options === "function" ? options() : options));
}

export function useOrigin(behaviour?: Behaviour, options?: OriginOptions) {
  return useServer(() => startOrigin(behaviour, options));
}

export function useTcpOrigin(script?: TcpScript) {
  return useServer(() => startTcpOrigin(script));
}
