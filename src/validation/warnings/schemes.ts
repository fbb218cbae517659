import { nodesOf } from "../../config/nodes.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Remark } from "../../plugin-api/index.ts";

const SCHEME_OF_PORT: Record<number, string> = { 80: "http", 443: "https", 8443: "https" };

const isOtherThan = (scheme: string, port: number) => (SCHEME_OF_PORT[port] ?? scheme) !== scheme;

const mismatch = (port: number, speaker: string, scheme: string, field: string) =>
  `port ${port} is usually for ${SCHEME_OF_PORT[port]}, but ${speaker} ${scheme}; set ${field} to "${SCHEME_OF_PORT[port]}", or name another port`;

/** A port does not choose the protocol, though it is easy to expect that it does. */
export function schemeRemarks(upstream: Upstream): Remark[] {
  const { scheme = "http", checks } = upstream;
  const { type = "http", port } = checks?.active ?? {};
  const node = nodesOf(upstream).find((candidate) => !candidate.function && isOtherThan(scheme, candidate.port));
  const remarks: Remark[] = [];
  if (node) remarks.push({ path: ["nodes"], message: mismatch(node.port, `${node.id} is sent`, scheme, "scheme") });
  if (port !== undefined && type !== "tcp" && isOtherThan(type, port))
    remarks.push({
      path: ["checks", "active", "port"],
      message: mismatch(port, "probes are sent over", type, "checks.active.type"),
    });
  return remarks;
}
