import { Hono } from "hono";
import { readSecretsOf } from "../config/secrets-store/read-ahead.ts";
import { parseSnapshot } from "../config/snapshot.ts";
import { callStore } from "../config/store/client.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { describeError } from "../support/log.ts";
import { type Finding, problem } from "./diagnosis/finding.ts";
import { publishingFinding } from "./diagnosis/publishing.ts";
import { reachFindings } from "./diagnosis/reach.ts";
import { referenceFindings } from "./diagnosis/references.ts";
import { bindingFindings, keyFindings } from "./diagnosis/setup.ts";
import { questionSchema } from "./explain/contract.ts";
import { explainRequest } from "./explain/explain.ts";
import { badRequest, json, wrongMethod } from "./replies.ts";
import { readAs } from "./request-body.ts";
import type { AdminContext, AdminEnv } from "./scope.ts";

const EXPLAINED_KINDS = ["routes", "services", "plugin_configs", "global_rules", "plugin_metadata"] as const;

async function explain(c: AdminContext): Promise<Response> {
  const question = await readAs(c.req.raw, questionSchema);
  const { cache, plugins } = c.var.isolate;
  await cache.catchUp(c.env);
  const configuration = await cache.load(c.env);
  // Consumers are many, and play no part.
  await readSecretsOf(
    EXPLAINED_KINDS.map((kind) => [...configuration.all(kind).values()]),
    c.env,
    c.executionCtx,
  );
  const scene = { configuration, plugins, env: c.env, origin: new URL(c.req.url).origin };
  return json(200, { revision: configuration.revision, ...(await explainRequest(question, scene)) });
}

async function diagnose(c: AdminContext): Promise<Response> {
  const { env } = c;
  const findings: Finding[] = [...keyFindings(env), ...bindingFindings(env)];
  const upstreams: string[] = [];
  try {
    const snapshot = parseSnapshot(await callStore(env, (store) => store.snapshot()));
    findings.push(...(await referenceFindings(snapshot.records, c.var.isolate.plugins, env)));
    if (env.CONFIG) findings.push(await publishingFinding(env, snapshot));
    for (const { name } of (await callStore(env, (store) => store.checkers())).list) upstreams.push(name);
  } catch (error) {
    const advice =
      "Check that src/index.ts exports ConfigStore and that wrangler.toml binds it, and read the Worker's log.";
    findings.push(problem(`Nothing more could be checked: ${describeError(error)}`, advice));
  }
  return json(200, { findings, upstreams });
}

async function diagnoseNodes(c: AdminContext): Promise<Response> {
  const { upstream, from = "0" } = c.req.query();
  if (!upstream || !/^\d{1,6}$/.test(from)) throw badRequest("expected an upstream's name, and a whole number in from");
  const [settings] = (await callStore(c.env, (store) => store.checkers(upstream))).list;
  if (!settings) throw new GatewayError(404, "no such upstream has checks");
  return json(200, await reachFindings(settings, Number(from), c.env));
}

/** What answers questions about the gateway and changes nothing. `_doctor` serves that command alone, and may change. */
export const inspectionRoutes = new Hono<AdminEnv>()
  .post("/explain", explain)
  .all("/explain", wrongMethod)
  // Not GET, which would let the viewer make the gateway call its nodes.
  .post("/_doctor", diagnose)
  .post("/_doctor/nodes", diagnoseNodes);
