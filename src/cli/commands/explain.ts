import { type ExplainedPlugin, type Explanation, type Question, questionSchema } from "../../admin/explain/contract.ts";
import { explainRequest } from "../../admin/explain/explain.ts";
import { Configuration } from "../../config/configuration.ts";
import { isIndirect } from "../../config/secrets.ts";
import { SNAPSHOT_FORMAT } from "../../config/snapshot.ts";
import { Plugins } from "../../pipeline/registry.ts";
import { type JsonObject, mapStrings } from "../../support/json.ts";
import { prepareDocument } from "../../validation/document.ts";
import { CommandError } from "../command-error.ts";
import { readConfigFile, rejectionOf } from "../file/config-file.ts";
import { checkOffline } from "../findings.ts";
import { Client } from "../gateway/client.ts";
import type { Invocation, Run } from "../invocation.ts";
import { loadPlugins } from "../project/plugins.ts";
import { configFileName } from "../project/root.ts";
import { alignColumns } from "../table.ts";
import type { Line } from "../terminal.ts";

/** Suits a credential and an address alike. A plugin must start before it can say in which phases it acts. */
const STAND_IN_SECRET = "https://secret.invalid";

const STATES: Record<ExplainedPlugin["state"], string> = {
  runs: "",
  conditional: "runs if its _meta.filter holds by then",
  filtered: "skipped, as its _meta.filter does not hold",
  disabled: "disabled",
  unavailable: "cannot start, for want of a secret or of the plugin itself",
};

function questionOf({ operands: [url = ""], flags }: Invocation): Question {
  const headers = new Map<string, string[]>();
  for (const line of flags.header ?? []) {
    const [, name, value = ""] = /^([^:]+):(.*)$/s.exec(line) ?? [];
    if (!name) throw new CommandError('A header is written -H "Name: value".');
    headers.set(name, [...(headers.get(name) ?? []), value.trim()]);
  }
  const whole = /^\/|^\w+:\/\//.test(url) ? url : `http://${url}`;
  const { data, error } = questionSchema.safeParse({
    method: flags.method,
    url: whole,
    headers: Object.fromEntries(headers),
  });
  if (data) return data;
  const [issue] = error.issues;
  throw new CommandError(
    issue?.path[0] === "headers"
      ? "A header has a character that it cannot hold."
      : `Cannot read the request: ${issue?.message}.`,
  );
}

const withStandIns = (value: JsonObject) =>
  mapStrings(value, (text, path) =>
    path[0] !== "vars" && isIndirect(text) ? text.replace(/\$(?:env|enc):\/\/.*/is, STAND_IN_SECRET) : text,
  );

async function explainOffline(question: Question, invocation: Invocation): Promise<[string, Explanation]> {
  const name = configFileName({ ...invocation, operands: invocation.operands.slice(1) });
  const registry = await loadPlugins(invocation);
  const file = readConfigFile(name, invocation.host, registry);
  if (Array.isArray(file)) throw rejectionOf(name, file);
  const { submissions, problems } = prepareDocument(file.document, { plugins: registry, env: undefined });
  if (problems.length > 0)
    throw rejectionOf(
      name,
      checkOffline(file, registry).filter(({ severity }) => severity === "error"),
    );
  const records = submissions.map((draft) => ({
    ...draft,
    value: draft.kind === "upstreams" ? draft.value : { ...withStandIns(draft.value), upstream: draft.value.upstream },
    createdIndex: 1,
    modifiedIndex: 1,
  }));
  const configuration = Configuration.EMPTY.withSnapshot({ format: SNAPSHOT_FORMAT, revision: 1, records });
  const plugins = new Plugins([...registry.values()]);
  return [name, await explainRequest(question, { configuration, plugins, env: {}, origin: "http://localhost" })];
}

function section(heading: string, rows: string[][]): (Line | string)[] {
  return rows.length === 0
    ? []
    : ["", { text: heading, colour: "bold" }, ...alignColumns(rows).map((row) => `  ${row}`)];
}

function render(
  { request, route, refusal, candidates, more_candidates: more, plugins, upstream }: Explanation,
  source: string,
) {
  const taker = route ? `takes the route ${route.id} (${route.uri})` : "takes no route";
  const others = candidates.map(({ id, uri, detail }) => [id, uri, detail]);
  const nodes = upstream && [
    [`${upstream.source}: ${upstream.type} over ${upstream.scheme}, to ${upstream.nodes.join(", ") || "no node"}`],
    ...upstream.alternatives_from.map((name) => [`${name} may choose another.`]),
  ];
  return [
    {
      text: `${request.method} ${request.url} ${taker} in ${source}.`,
      colour: route && !refusal ? "green" : "red",
    } as const,
    ...(refusal ? [`The gateway answers ${refusal.status}: ${refusal.message}`] : []),
    ...section("Routes passed over", more > 0 ? [...others, [`and ${more} more`]] : others),
    ...section(
      "Plugins, in order",
      plugins.map(({ name, phases, source, state }) => [name, phases.join(", "), `from ${source}`, STATES[state]]),
    ),
    ...section("Upstream", nodes ?? (route && !refusal ? [["None, so a plugin must answer."]] : [])),
  ];
}

export const run: Run = async (invocation) => {
  const {
    operands: [, file],
    flags,
    host,
    terminal,
  } = invocation;
  if (file !== undefined && flags.server) throw new CommandError("Name a file or a gateway, not both.");
  const question = questionOf(invocation);
  const client = file === undefined && (flags.server || host.env.PULSEGATE_SERVER) ? new Client(invocation) : undefined;
  const [source, explanation] = client
    ? [client.origin, await client.explain(question)]
    : await explainOffline(question, invocation);
  terminal.printAll(flags.json ? [JSON.stringify(explanation, null, 2)] : render(explanation, source));
  if (!client && explanation.refusal?.status === 503)
    terminal.warn("The answer depends on a secret, which only a gateway knows. Ask one with --server URL.");
  return explanation.route && !explanation.refusal ? 0 : 1;
};
