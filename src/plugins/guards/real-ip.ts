import ipaddr from "ipaddr.js";
import * as z from "zod";
import { compileAddressRanges } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields } from "../../plugin-api/index.ts";

const FORWARDED_FOR = "http_x_forwarded_for";

/** An address with or without a port, in its plain form. */
function addressIn(text = ""): string | undefined {
  const [, bracketed, withPort] = /^\[(.+)\](?::\d{1,5})?$|^([\d.]+):\d{1,5}$/.exec(text.trim()) ?? [];
  const host = bracketed ?? withPort ?? text.trim();
  const isValid = ipaddr.IPv4.isValidFourPartDecimal(host) || (ipaddr.IPv6.isValid(host) && !host.includes("%"));
  return isValid ? ipaddr.process(host).toString() : undefined;
}

/** A header is read as the peer sent it, since the gateway writes over those that name a client. */
function claimOf(exchange: Exchange, source: string): string | undefined {
  const { request } = exchange;
  if (!request || !source.startsWith("http_")) return exchange.variable(source);
  return request.headers.get(source.slice("http_".length).replaceAll("_", "-")) ?? undefined;
}

export const realIp = definePlugin({
  name: "real-ip",
  priority: 23000,
  schema: z.object({
    source: fields.variable,
    trusted_addresses: z.array(fields.addressRange).min(1).optional(),
    recursive: z.boolean().default(false),
  }),
  review({ source, trusted_addresses, recursive }) {
    const unused = (field: string, reason: string) => [{ path: [field], message: `has no effect: ${reason}` }];
    if (!trusted_addresses) return unused("source", "no peer is believed; list your proxies in trusted_addresses");
    return recursive && source !== FORWARDED_FOR ? unused("recursive", `only ${FORWARDED_FOR} holds a chain`) : [];
  },
  create({ source, trusted_addresses = [], recursive }) {
    const isTrusted = compileAddressRanges(trusted_addresses);

    function clientInChain({ headers, clientAddress: peer }: Exchange): string | undefined {
      const chain = (headers.get("x-forwarded-for") ?? "").split(",").map(addressIn);
      // Cloudflare's edge, or else the gateway, has ended the chain with the peer.
      if (chain.at(-1) === addressIn(peer)) chain.pop();
      if (!recursive) return chain.at(-1);
      const lastUntrusted = chain.findLastIndex((address) => !isTrusted(address));
      return chain[Math.max(0, lastUntrusted)];
    }

    return {
      rewrite(exchange) {
        if (!isTrusted(exchange.clientAddress)) return;
        const client = source === FORWARDED_FOR ? clientInChain(exchange) : addressIn(claimOf(exchange, source));
        if (client !== undefined) exchange.setClientAddress(client);
      },
    };
  },
});
