import { nodesOf } from "../../config/nodes.ts";
import { type ActiveChecks, activeSchema } from "../../config/schemas/active-checks.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { probeSlots } from "../../health/checker/prober.ts";
import { patienceFor } from "../../health/checker/schedule.ts";
import type { Remark } from "../../plugin-api/index.ts";

/** Milliseconds. A write cannot know how long the nodes take, so the warning names what it assumes. */
const ASSUMED_LATENCY = { direct: 50, throughRegions: 200 };

const about = (field: string, message: string): Remark => ({
  path: ["checks", "active", ...field.split(".")],
  message,
});

function intervalRemarks(active: ActiveChecks, nodes: number, slots: number): Remark[] {
  if (nodes <= slots) return [];
  const latency = active.regions ? ASSUMED_LATENCY.throughRegions : ASSUMED_LATENCY.direct;
  // Hung nodes always keep one slot. If that is the only one, each of them holds up the rest for its whole timeout.
  const secondsFor = (work: number) => Math.ceil(work / Math.max(1, slots - 1) / 1000);
  const [trouble, work] =
    slots > 1
      ? ["half of them begin to hang", (nodes / 2) * (latency + patienceFor(latency))]
      : ["one hangs", (nodes - 1) * latency + active.timeout * 1000];
  if (secondsFor(work) <= active.healthy.interval) return [];
  const message =
    `${nodes} nodes are probed ${slots} at a time, so at ${latency} ms a probe the shortest interval that can be kept ` +
    `is ${secondsFor(nodes * latency)} s, and ${secondsFor(work)} s when ${trouble}`;
  return [about("healthy.interval", message)];
}

function regionRemarks({ regions = [] }: ActiveChecks): Remark[] {
  const messages = [];
  if (regions.length === 2)
    messages.push(
      "with two regions a node goes out only when both find it failing, and never while one is silent; list one or three",
    );
  if (regions.includes("sam") && regions.includes("enam"))
    messages.push("sam hosts no Durable Objects and falls to enam, so that region votes twice");
  return messages.map((message) => about("regions", message));
}

function bodyRemarks({ expected_body }: ActiveChecks, upstream: Upstream): Remark[] {
  const isEvent = nodesOf(upstream).some((node) => node.function?.["aws-lambda"]?.invoke?.type === "Event");
  if (expected_body === undefined || !isEvent) return [];
  return [
    about("expected_body", "is not looked for in a Lambda that is invoked as an Event, whose probe is a dry run"),
  ];
}

export function probeRemarks(upstream: Upstream): Remark[] {
  const active = activeSchema.safeParse(upstream.checks?.active).data;
  if (!active) return [];
  const slots = probeSlots(active, upstream.checks?.notify !== undefined);
  return [
    ...intervalRemarks(active, nodesOf(upstream).length, slots),
    ...regionRemarks(active),
    ...bodyRemarks(active, upstream),
  ];
}
