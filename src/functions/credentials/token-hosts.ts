import { AWS_REGION } from "../../config/aws-scope.ts";
import type { Bindings } from "../../env.ts";

/** Each cloud's own token endpoints, as an origin and a path. */
const OWN_ENDPOINTS = {
  aws: new RegExp(
    String.raw`^https://sts(?:\.amazonaws\.com|(?:-fips)?\.${AWS_REGION}\.(?:amazonaws\.com(?:\.cn)?|api\.aws))/$`,
  ),
  azure:
    /^https:\/\/login\.(?:microsoftonline\.(?:com|us)|partner\.microsoftonline\.cn|chinacloudapi\.cn)\/[\w.-]+\/oauth2\/v2\.0\/token$/,
};

export type Cloud = keyof typeof OWN_ENDPOINTS;

/** An entry without a port stands for HTTPS on its usual one, and that port is never for plain HTTP. */
function isListed({ protocol, hostname, port }: URL, list: unknown): boolean {
  if (protocol === "http:" && port === "443") return false;
  const isPlainHttps = protocol === "https:" && port === "";
  const authority = `${hostname}:${port || (isPlainHttps ? 443 : 80)}`;
  const entries = typeof list === "string" ? list.split(",").map((entry) => entry.trim().toLowerCase()) : [];
  return entries.includes(authority) || (isPlainHttps && entries.includes(hostname));
}

/**
 * Why an identity token may not go to `url`, or undefined when it may. Whoever holds that token is the Worker, and
 * TOKEN_HOSTS is a Worker variable so that editing routes is not enough to have it sent somewhere.
 */
export function objectionToTokenHost(url: URL, cloud: Cloud, env: Bindings): string | undefined {
  if (OWN_ENDPOINTS[cloud].test(url.origin + url.pathname) || isListed(url, env.TOKEN_HOSTS)) return undefined;
  return `the identity token is not sent to ${url.host}: it is not the cloud's token endpoint, nor in TOKEN_HOSTS`;
}
