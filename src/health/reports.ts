import { type CheckerSettings, needsHealthObject } from "../config/owned-upstreams.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import { callStore } from "../config/store/client.ts";
import type { Env } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { describeError } from "../support/log.ts";
import { callObject } from "../support/object-calls.ts";
import { mapPooled, withDeadline } from "../support/waiting.ts";
import { freshRecord, withSeparateEvidence } from "./checker/state.ts";
import { healthObject } from "./client.ts";
import type { Inspection, NodeCommand, NodeRecord } from "./contract.ts";
import { FRESH_NODE, withEvidence } from "./verdict/node-health.ts";
import { type Rules, rulesOf } from "./verdict/rules.ts";
import type { HealthView } from "./view/view.ts";

const DEADLINE = 5000;
/** An invocation may make 1,000 calls to Cloudflare's own services on the free plan. */
const MOST_OBJECTS_ASKED = 900;
/** Objects that hang would otherwise hold a long list up for minutes. */
const LIST_PATIENCE = 30_000;

/** One checker as an operator sees it. */
export interface CheckerReport extends Inspection {
  name: string;
  upstream: Upstream;
  rules: Rules;
  /** Set when the object did not answer. There are then no nodes. */
  error?: string;
}

/** This isolate's view of a checker, if it has served that upstream. */
export type LocalViews = (name: string) => HealthView | undefined;

function heading(settings: CheckerSettings) {
  const upstream = settings.upstream as Upstream;
  return { name: settings.name, upstream, rules: rulesOf(upstream) };
}

/** The object keeps an expired verdict, so that a node which is still dead causes no notice. It is not shown as binding. */
function asInForce(node: NodeRecord): NodeRecord {
  const health = withSeparateEvidence(node.health, node.lastProbe !== null);
  if (health.expiredAt === undefined) return { ...node, health };
  return {
    ...node,
    health: FRESH_NODE,
    lastChange: { time: health.expiredAt, cause: "verdict expired: probes stopped" },
  };
}

/** In `round-robin` mode the fleet shares no evidence of traffic, so the answering isolate shows its own. */
function withOwnEvidence(report: CheckerReport, views: LocalViews): CheckerReport {
  const view = report.rules.mode === "round-robin" ? views(report.name) : undefined;
  if (!view) return report;
  const now = Date.now();
  const nodes = report.nodes.map((node) => ({
    ...node,
    health: withEvidence(node.health, { traffic: view.ownEvidence(node.id, now) }, now),
  }));
  return { ...report, nodes };
}

export async function readChecker(
  env: Env,
  settings: CheckerSettings,
  views: LocalViews,
  command?: NodeCommand,
): Promise<CheckerReport> {
  const report = heading(settings);
  if (!needsHealthObject(report.upstream))
    return withOwnEvidence(
      { ...report, running: false, nodes: report.rules.nodes.map(({ id }) => freshRecord(id)), events: [] },
      views,
    );
  const inspect = () => healthObject(env, settings.name).inspect(settings, command);
  try {
    // Repeating a failure report could count it twice.
    const isRepeatable = !(command && "failure" in command);
    const inspection = await (isRepeatable ? callObject(inspect, DEADLINE) : withDeadline(inspect(), DEADLINE));
    return withOwnEvidence({ ...report, ...inspection, nodes: inspection.nodes.map(asInForce) }, views);
  } catch (error) {
    throw new GatewayError(503, `the health object of ${settings.name} is unavailable: ${describeError(error)}`);
  }
}

/** An object that fails spoils only its own entry. */
function readEach(env: Env, list: readonly CheckerSettings[], views: LocalViews): Promise<CheckerReport[]> {
  const giveUpAt = Date.now() + LIST_PATIENCE;
  return mapPooled([...list.entries()], async ([index, settings]) => {
    const unread = (error: string) => ({ ...heading(settings), running: false, nodes: [], events: [], error });
    if (index >= MOST_OBJECTS_ASKED || Date.now() > giveUpAt)
      return unread("too many checkers for one request; ask for this one by name");
    return readChecker(env, settings, views).catch((error: unknown) => unread(describeError(error)));
  });
}

export async function readAllCheckers(
  env: Env,
  views: LocalViews,
): Promise<{ revision: number; reports: CheckerReport[] }> {
  const { revision, list } = await callStore(env, (store) => store.checkers());
  return { revision, reports: await readEach(env, list, views) };
}

/** A name that has no checker is passed over. */
export async function readNamedCheckers(env: Env, names: string[], views: LocalViews): Promise<CheckerReport[]> {
  const found = await mapPooled(names, (name) => callStore(env, (store) => store.checkers(name)));
  return readEach(
    env,
    found.flatMap(({ list }) => list),
    views,
  );
}
