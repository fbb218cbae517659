import { probeDueAt } from "../health/checker/lanes.ts";
import type { NodeRecord } from "../health/contract.ts";
import type { CheckerReport } from "../health/reports.ts";
import { isUp, type Tally } from "../health/verdict/machine.ts";
import { holdsOf } from "../health/verdict/node-health.ts";
import { sourcesOf } from "../health/verdict/sources.ts";
import type { CheckerReading, Hold, NodeReading } from "./contract.ts";

const failuresIn = ({ counter }: Tally) => counter.http_failure + counter.tcp_failure + counter.timeout_failure;

function holdsOn({ health, lastProbe }: NodeRecord): Hold[] {
  const { charge } = health.traffic;
  const details = {
    probes: { failures: failuresIn(health.probes), finding: lastProbe?.detail, regions: lastProbe?.votes },
    traffic: {
      failures: failuresIn(health.traffic),
      finding: charge?.kind,
      // What earlier releases stored, and an isolate's own evidence, name only the last few failures.
      sources: charge ? (charge.sources ?? sourcesOf(charge.failures)) : undefined,
    },
    outliers: { ...health.outliers.comparison, strikes: health.outliers.strikes },
  };
  return holdsOf(health).map(({ evidence, returnsAt }) => ({ evidence, until: returnsAt, ...details[evidence] }));
}

function readingOfNode(node: NodeRecord, { rules, running }: CheckerReport): NodeReading {
  const { id, health, override, lastChange, lastProbe } = node;
  const active = running ? rules.probing : undefined;
  const passed = Math.min(
    ...[health.probes, health.traffic].map((by) => (isUp(by.status) ? Infinity : by.counter.success)),
  );
  return {
    id,
    status: health.status,
    override,
    lastChange,
    latency: active ? (lastProbe?.latency ?? null) : null,
    holds: holdsOn(node),
    probing:
      active && !isUp(health.status)
        ? {
            nextAt: probeDueAt(node, active),
            interval: active.unhealthy.interval * 1000,
            passed: Number.isFinite(passed) ? passed : 0,
            needed: active.healthy.successes,
          }
        : undefined,
  };
}

/** A checker as the page shows it, with the reasons for which each node is out. */
export function readingOf(report: CheckerReport): CheckerReading {
  const { name, running, nodes, error } = report;
  return { name, running, nodes: nodes.map((node) => readingOfNode(node, report)), error };
}
