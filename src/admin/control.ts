import { Hono } from "hono";
import * as z from "zod";
import { type CheckerSettings, needsHealthObject, upstreamsOwnedBy } from "../config/owned-upstreams.ts";
import { addressOf, KINDS } from "../config/records.ts";
import { windowModeOf } from "../config/schemas/checks.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import { callStore } from "../config/store/client.ts";
import { presentTransition } from "../health/checker/webhook.ts";
import type { NodeCommand } from "../health/contract.ts";
import { type CheckerReport, readAllCheckers, readChecker } from "../health/reports.ts";
import type { Failure } from "../health/verdict/machine.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { presentChecker, presentNode, renderTable } from "./control-entry.ts";
import { badRequest, json } from "./replies.ts";
import { readAs } from "./request-body.ts";
import type { AdminContext, AdminEnv } from "./scope.ts";

const SOURCES = ["routes", "services", "upstreams"];

const overrideBody = z.strictObject({ override: z.enum(["healthy", "unhealthy"]).nullable() });
const failureBody = z.strictObject({ kind: z.enum(["http", "tcp", "timeout"]).default("http") });

async function settingsOf(c: AdminContext): Promise<CheckerSettings> {
  const { type = "", id } = c.req.param() as { type?: string; id?: string };
  const kind = KINDS.find((known) => known === type);
  // An upstream inside a plugin's configuration has `:` in its id, and any kind of resource can hold one.
  if (!SOURCES.includes(type) && type !== "stream_routes" && !(kind && id?.includes(":")))
    throw badRequest(`invalid src type ${type}`);
  if (id === undefined) throw new GatewayError(404, `missing src id for src type ${type}`);
  const [settings] = (await callStore(c.env, (store) => store.checkers(`${type}/${id}`))).list;
  if (settings) return settings;
  const exists = kind && (await callStore(c.env, (store) => store.get({ kind, id })));
  throw new GatewayError(404, exists ? `no checker for ${type}[${id}]` : `${type}[${id}] not found`);
}

const read = (c: AdminContext, settings: CheckerSettings, command?: NodeCommand) =>
  readChecker(c.env, settings, c.var.isolate.pools.viewOf, command);

function nodeResponse(c: AdminContext, report: CheckerReport): Response {
  const node = report.nodes.find(({ id }) => id === c.req.param("node"));
  if (!node) throw new GatewayError(404, `node ${c.req.param("node")} not found in ${report.name}`);
  return json(200, presentNode(node, report));
}

/** In `round-robin` mode each isolate keeps its own evidence, so the one that takes a report is the one to count it. */
async function countHere(c: AdminContext, { name }: CheckerSettings, node: string, outcome: Failure): Promise<void> {
  const { cache, pools } = c.var.isolate;
  await cache.catchUp(c.env);
  const configuration = await cache.load(c.env);
  const { kind, id } = addressOf(name.split(":", 1)[0] as string);
  const owner = configuration.get(kind, id);
  const owned = owner && upstreamsOwnedBy(owner).find((upstream) => upstream.name === name);
  const health = owned && pools.get(owned, owner, configuration, c.env).health;
  if (health?.rules.nodes.some(({ id }) => id === node))
    health.link.report({ node, outcome, startedAt: Date.now() }, c.executionCtx);
}

async function command(c: AdminContext, order: NodeCommand): Promise<Response> {
  const settings = await settingsOf(c);
  const upstream = settings.upstream as Upstream;
  const mode = windowModeOf(upstream.checks?.passive);
  if ("failure" in order ? mode === "disabled" : !needsHealthObject(upstream))
    throw new GatewayError(409, `with passive.mode ${mode} the fleet shares no such state`);
  if (!("failure" in order)) {
    const response = nodeResponse(c, await read(c, settings, order));
    // Whoever drains a node tries it next, and most often through this same isolate.
    if (order.override === "unhealthy") c.var.isolate.pools.viewOf(settings.name)?.drain(order.node);
    return response;
  }
  if (mode !== "round-robin") return nodeResponse(c, await read(c, settings, order));
  await countHere(c, settings, order.node, order.failure);
  return nodeResponse(c, await read(c, settings));
}

function respond(c: AdminContext, reports: readonly CheckerReport[], asList: boolean): Response {
  const entries = reports.map(presentChecker);
  if (!c.req.header("accept")?.includes("text/html")) return json(200, asList ? entries : entries[0]);
  return new Response(renderTable(entries), {
    headers: { "content-type": "text/html; charset=utf-8", "content-security-policy": "default-src 'none'" },
  });
}

/** APISIX's order, and then the kinds that it lacks. */
function rankOf({ name }: CheckerReport): number {
  const rank = SOURCES.findIndex((source) => name.startsWith(`${source}/`));
  return rank === -1 ? SOURCES.length : rank;
}

export const controlRoutes = new Hono<AdminEnv>()
  .get("/", async (c) => {
    const { reports } = await readAllCheckers(c.env, c.var.isolate.pools.viewOf);
    return respond(
      c,
      reports.toSorted((one, other) => rankOf(one) - rankOf(other)),
      true,
    );
  })
  .get("/:type/:id?", async (c) => respond(c, [await read(c, await settingsOf(c))], false))
  .get("/:type/:id/events", async (c) => json(200, (await read(c, await settingsOf(c))).events.map(presentTransition)))
  .get("/:type/:id/nodes/:node", async (c) => nodeResponse(c, await read(c, await settingsOf(c))))
  .put("/:type/:id/nodes/:node", async (c) =>
    command(c, { node: c.req.param("node"), ...(await readAs(c.req.raw, overrideBody)) }),
  )
  .post("/:type/:id/nodes/:node/failures", async (c) =>
    command(c, { node: c.req.param("node"), failure: `${(await readAs(c.req.raw, failureBody)).kind}_failure` }),
  );
