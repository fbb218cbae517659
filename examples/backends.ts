import {
  AWS_AUDIENCE,
  createIdentity,
  honoHandler,
  honoStreamingHandler,
  json,
  startAzureFunction,
  startHttpServer,
  startLambda,
  startSts,
  startSwitchboard,
} from "./stand-ins/index.ts";
import { isPortTaken } from "./stand-ins/listener.ts";
import type { EchoOptions } from "./stand-ins/stand-in.ts";

export type Backends = Awaited<ReturnType<typeof startBackends>>;

/** The stand-ins of `npm start`. Their ports are fixed, so that routes of your own can point at them. */
export async function startBackends({ avoidPort }: { avoidPort: number }) {
  /** Falls back to any free port, so that a second checkout can run beside the first. */
  async function onPort<Server>(port: number, start: (port: number) => Promise<Server>): Promise<Server> {
    try {
      if (port !== avoidPort) return await start(port);
    } catch (error) {
      if (!isPortTaken(error)) throw error;
    }
    console.warn(
      `Port ${port} is taken, so its stand-in moves. Routes of your own that name it will miss the stand-in.`,
    );
    return start(0);
  }

  const identity = createIdentity();
  const sts = await onPort(9806, (port) => startSts({ port, identity, maxRecorded: 0 }));

  const lambdaIn = (region: string, name: string) => (port: number) =>
    startLambda({
      ...briefEcho(name, port),
      authorization: {
        iam: {
          accesskey: "example-access-key",
          secretkey: "example-secret-key",
          aws_region: region,
          service: "lambda",
        },
      },
      handlers: { "hono-app": honoHandler, "hono-stream": honoStreamingHandler },
      sts,
    });

  const named = {
    lambdaEast: await onPort(9801, lambdaIn("us-east-1", "lambda-east")),
    lambdaWest: await onPort(9802, lambdaIn("us-west-2", "lambda-west")),
    azure: await onPort(9803, (port) =>
      startAzureFunction({ ...briefEcho("azure", port), authorization: { apikey: "example-function-key" } }),
    ),
    serverA: await onPort(9804, (port) => startHttpServer(briefEcho("server-a", port))),
    serverB: await onPort(9805, (port) => startHttpServer(briefEcho("server-b", port))),
    sts,
  };
  const standIns = Object.values(named);
  const switchboard = await onPort(9800, (port) => startSwitchboard(standIns, { port }));

  async function stop(): Promise<void> {
    await Promise.all([switchboard, ...standIns].map((server) => server.stop()));
  }
  // wrangler has no local oidc_tokens binding, so the Worker is handed a token instead.
  const workerVariables = {
    TOKEN_HOSTS: sts.namedNode,
    DEMO_IDENTITY_TOKEN: await identity.issue(AWS_AUDIENCE, "30d"),
  };
  return { ...named, workerVariables, standIns, switchboard, stop };
}

/** A reply of one short line, which is easier to read in a terminal than every header. */
function briefEcho(name: string, port: number): EchoOptions {
  return {
    name,
    port,
    maxRecorded: 0,
    respond: ({ method, url, body }) => json(200, { name, method, url, body: body.toString() || undefined }),
  };
}
