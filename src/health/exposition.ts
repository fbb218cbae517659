import { family, type Sample } from "../telemetry/text-format.ts";
import { availabilityOf } from "./checker/state.ts";
import type { CheckerReport } from "./reports.ts";

export function healthMetrics(revision: number, reports: readonly CheckerReport[]): string[] {
  const nodes = reports.flatMap(({ name, rules, nodes: records }) => {
    const addresses = new Map(rules.nodes.map((node) => [node.id, node]));
    return records.map((record) => {
      const { host = "", port = "" } = addresses.get(record.id) ?? {};
      // Two functions can share a host and port, and Prometheus refuses two series with equal labels.
      return { record, labels: { name: `/apisix/${name}`, ip: host, port, node: record.id } };
    });
  });
  return [
    family(
      "apisix_upstream_status",
      "gauge",
      "1 if the node counts as healthy, overrides included, and 0 if not.",
      nodes.map(({ record, labels }) => [labels, Number(availabilityOf(record) === "healthy")]),
    ),
    family(
      "pulsegate_upstream_probe_latency_seconds",
      "gauge",
      "How long the node's last probe took.",
      nodes.flatMap(({ record: { lastProbe }, labels }): Sample[] =>
        typeof lastProbe?.latency === "number" ? [[labels, lastProbe.latency / 1000]] : [],
      ),
    ),
    family(
      "pulsegate_upstream_transitions_total",
      "counter",
      "How often the node has become healthy or unhealthy.",
      nodes.flatMap(({ record, labels }) =>
        Object.entries(record.transitions).map(([to, count]): Sample => [{ ...labels, to }, count]),
      ),
    ),
    family(
      "pulsegate_upstream_ejections_total",
      "counter",
      "How often its checks have taken the node out.",
      nodes.map(({ record, labels }) => [labels, record.transitions.unhealthy]),
    ),
    family(
      "pulsegate_checker_reachable",
      "gauge",
      "1 if the upstream's health could be read for this scrape, and 0 if its nodes are left out.",
      reports.map(({ name, error }) => [{ name: `/apisix/${name}` }, Number(error === undefined)]),
    ),
    family("pulsegate_config_revision", "gauge", "The latest revision of the configuration.", [[{}, revision]]),
  ].flatMap((lines) => [...lines]);
}
