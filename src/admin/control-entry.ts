import { html } from "hono/html";
import type { NodeRecord } from "../health/contract.ts";
import type { CheckerReport } from "../health/reports.ts";
import { isUp, type Tally } from "../health/verdict/machine.ts";
import { holdsOf } from "../health/verdict/node-health.ts";

const isoTime = (time: number | null | undefined) => (typeof time === "number" ? new Date(time).toISOString() : null);

const presentTally = ({ status, counter }: Tally) => ({ status, counter });

export function presentNode(record: NodeRecord, { rules, upstream }: CheckerReport) {
  const { health, lastProbe } = record;
  const { active } = rules.checks;
  const node = rules.nodes.find(({ id }) => id === record.id);
  const probe = node?.function ? undefined : active;
  const rewritten = upstream.pass_host === "rewrite" && !node?.function ? upstream.upstream_host : undefined;
  return {
    id: record.id,
    ip: node?.host,
    port: probe?.port ?? node?.port,
    hostname: probe?.host ?? node?.host,
    hostheader: rewritten && (probe?.host ?? rewritten),
    status: health.status,
    counter: health.counter,
    override: record.override,
    changed_at: isoTime(record.lastChange?.time),
    cause: record.lastChange?.cause ?? null,
    latency_ms: lastProbe?.latency ?? null,
    held_by: holdsOf(health).map(({ evidence, returnsAt }) => ({ evidence, until: isoTime(returnsAt) })),
    evidence: { probes: presentTally(health.probes), traffic: presentTally(health.traffic) },
    last_probe:
      lastProbe?.detail === undefined
        ? null
        : { counted_as: lastProbe.outcome ?? "nothing", detail: lastProbe.detail, regions: lastProbe.votes },
  };
}

export function presentChecker(report: CheckerReport) {
  const { active, passive } = report.rules.checks;
  return {
    name: `/apisix/${report.name}`,
    type: active?.type ?? passive?.type ?? "http",
    mode: report.rules.mode,
    running: report.running,
    nodes: report.nodes.map((node) => presentNode(node, report)),
    error_msg: report.error,
  };
}

const COLUMNS = [
  "Index",
  "Upstream",
  "Check type",
  "Host",
  "Status",
  "Success counts",
  "TCP Failures",
  "HTTP Failures",
  "TIMEOUT Failures",
];

/** APISIX's table. The `html` tag escapes every value. */
export function renderTable(entries: readonly ReturnType<typeof presentChecker>[]): string {
  const rows = entries
    .flatMap(({ name, type, nodes, error_msg: error }) => {
      if (error) return [{ isOut: true, cells: [name, type, "", error, "", "", "", ""] }];
      return nodes.map(({ ip, port, status, override, counter }) => ({
        isOut: override ? override === "unhealthy" : !isUp(status),
        cells: [
          name,
          type,
          `${ip}:${port}`,
          override ? `${status} (override: ${override})` : status,
          counter.success,
          counter.tcp_failure,
          counter.http_failure,
          counter.timeout_failure,
        ],
      }));
    })
    .map(({ isOut, cells }, index) => {
      const row = [index + 1, ...cells].map((cell) => html`<td>${cell}</td>`);
      return isOut ? html`<tr bgcolor="#FF0000">${row}</tr>\n` : html`<tr>${row}</tr>\n`;
    });
  return String(html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>APISIX upstream check status</title></head>
<body><h1>APISIX upstream check status</h1>
<table border="1" cellspacing="0" cellpadding="3">
<tr>${COLUMNS.map((column) => html`<th>${column}</th>`)}</tr>
${rows}</table></body></html>
`);
}
