import ipaddr from "ipaddr.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;
export type Range = [Address, number];

const DIGITS_AND_DOTS = /^[\d.]+$/;

/** Only four decimal parts count as IPv4: the library would also read "10" and "0x7f.1". */
function parseAddress(text: string): Address | undefined {
  // The library refuses other text by throwing, which is slow.
  if (DIGITS_AND_DOTS.test(text) && ipaddr.IPv4.isValidFourPartDecimal(text)) return ipaddr.IPv4.parse(text);
  return text.includes(":") && ipaddr.IPv6.isValid(text) ? ipaddr.process(text) : undefined;
}

export function parseRange(text: string): Range | undefined {
  const [, host = "", length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  if (!address) return undefined;
  const width = address.kind() === "ipv4" ? 32 : 128;
  const mappedBits = width === 32 && host.includes(":") ? 96 : 0;
  const bits = length === undefined ? width : Number(length) - mappedBits;
  return bits >= 0 && bits <= width ? [address, bits] : undefined;
}

export const isAddress = (text: string): boolean => parseAddress(text) !== undefined;
export const isAddressRange = (text: string): boolean => parseRange(text) !== undefined;

/** Whether every address of one range is in another. */
export const includesRange = (outer: Range, inner: Range): boolean =>
  outer[1] <= inner[1] && outer[0].kind() === inner[0].kind() && inner[0].match(outer);

/** The network of `bits` bits that an IPv6 address is in. Any other text, IPv4 included, is its own network. */
export function ipv6NetworkOf(text: string, bits: number): string {
  const address = text.includes(":") ? parseAddress(text) : undefined;
  if (address?.kind() !== "ipv6") return address?.toString() ?? text;
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${address}/${bits}`)}/${bits}`;
}

export function isPrivateHost(host: string): boolean {
  return host === "localhost" || (parseAddress(host)?.range() ?? "unicast") !== "unicast";
}

/** A test for membership of any of the given addresses and CIDR ranges. */
export function compileAddressRanges(texts: readonly string[]): (address: string | undefined) => boolean {
  const ranges = texts.map(parseRange).filter((range) => range !== undefined);
  return (text) => {
    const address = text === undefined ? undefined : parseAddress(text);
    return address !== undefined && ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
  };
}
