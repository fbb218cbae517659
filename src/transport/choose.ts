import type { Bindings } from "../env.ts";
import { isAddress } from "../support/addresses.ts";
import { type Destination, type Transport, TransportError } from "./contract.ts";
import { type Fetch, fetchTransport } from "./fetch.ts";
import { socketTransport } from "./socket.ts";

type Address = Omit<Destination, "authority">;

/** The Host header that names the address itself. */
export function ownAuthority({ host, port, tls }: Address): string {
  const name = host.includes(":") ? `[${host}]` : host;
  return port === (tls ? 443 : 80) ? name : `${name}:${port}`;
}

function bindingTransport(origin: string, name: string, env: Bindings): Transport {
  const binding = env[name] as { fetch?: Fetch } | undefined;
  if (typeof binding?.fetch === "function")
    return fetchTransport(origin, (url, init) => (binding as { fetch: Fetch }).fetch(url, init));
  return async () => {
    throw new TransportError("connection", `the Worker has no service or VPC binding named ${name}`, true);
  };
}

/** One rule, the same locally and deployed: deployed `fetch` can neither reach an IP address nor choose Host. */
export function chooseTransport(destination: Destination, binding: string | undefined, env: Bindings): Transport {
  const origin = `${destination.tls ? "https" : "http"}://${destination.authority}`;
  if (binding !== undefined) return bindingTransport(origin, binding, env);
  const { host, port } = destination;
  const authority = destination.authority.toLowerCase();
  const underOwnName = authority === ownAuthority(destination) || authority === `${host}:${port}`;
  return underOwnName && !isAddress(host) ? fetchTransport(origin) : socketTransport(destination);
}
