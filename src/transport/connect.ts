import { ignoreRejection } from "../http/bytes.ts";
import { splitAuthority, withoutBrackets } from "../http/target.ts";
import { describeError } from "../support/log.ts";
import { Call } from "./call.ts";
import { ClientsNameError, type Destination, type OutboundRequest } from "./contract.ts";

/** Loaded on first use, so that the CLI can read the plugins' schemas under Node. */
let sockets: typeof import("cloudflare:sockets") | undefined;

/** Connects, and ties the socket's life to the call's. */
export async function connect(
  { host, port, tls, authority }: Destination,
  control: Pick<OutboundRequest, "signal" | "onEnd" | "memory" | "hostIsClients">,
  timeout: number,
): Promise<[Call, Socket]> {
  let socket: Socket | undefined;
  const onEnd = (failure?: Error) => {
    ignoreRejection(socket?.close());
    control.onEnd?.(failure);
  };
  const call = new Call({ signal: control.signal, onEnd, memory: control.memory }, () => {});
  call.unsent = true;
  call.expectWithin(timeout, "connection");

  const opened = async (opening: Socket) => {
    socket = opening;
    ignoreRejection(opening.closed);
    await opening.opened;
    return opening;
  };
  const open = async () => {
    sockets ??= await import("cloudflare:sockets");
    if (call.hasEnded) throw new Error("cancelled before connecting");
    const address = { hostname: host.includes(":") ? `[${host}]` : host, port };
    // Awaited before TLS begins: a TLS socket over a refused connection never settles.
    const plain = await opened(
      sockets.connect(address, { secureTransport: tls ? "starttls" : "off", allowHalfOpen: true }),
    );
    if (!tls || call.hasEnded) return plain;
    // Only startTls lets the certificate be checked against a name other than the address.
    const expectedServerHostname = withoutBrackets(splitAuthority(authority).host);
    return opened(plain.startTls({ expectedServerHostname })).catch((error: unknown) => {
      throw control.hostIsClients ? new ClientsNameError(describeError(error)) : error;
    });
  };
  return [call, await call.step(open())];
}

/** Connects and hangs up. */
export async function knock(destination: Destination, timeout: number, signal: AbortSignal): Promise<void> {
  const [call] = await connect(destination, { signal }, timeout);
  call.finish();
}
