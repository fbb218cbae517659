import { type EchoOptions, echoAs, json, type StandIn, startStandIn } from "./stand-in.ts";

/** A plain server: `/status` for probes, and an echo everywhere else. */
export function startHttpServer(options: EchoOptions = {}): Promise<StandIn> {
  const { name = "server", respond = echoAs(name) } = options;
  return startStandIn({ ...options, name }, (invocation) =>
    invocation.path === "/status" ? json(200, { name, status: "ok" }) : respond(invocation),
  );
}
