import { regionOfArn, scopeOfUri } from "../../config/aws-scope.ts";
import { type NodeFunction, nodesOf } from "../../config/nodes.ts";
import { upstreamsOwnedBy } from "../../config/owned-upstreams.ts";
import type { Draft } from "../../config/records.ts";
import { FUNCTION_KINDS, type WebIdentity } from "../../config/schemas/functions.ts";
import { isIndirect } from "../../config/secrets.ts";
import type { Bindings } from "../../env.ts";
import { type Cloud, objectionToTokenHost } from "../../functions/credentials/token-hosts.ts";
import { type Path, valueAt } from "../../support/json.ts";
import { warningAt } from "./wording.ts";

type Lambda = NonNullable<NodeFunction["aws-lambda"]>;
/** A path that starts at the function's kind, and what there is to say of it. */
type Note = [Path, string];

const IAM = ["aws-lambda", "authorization", "iam"];
const ENTRA = ["azure-functions", "authorization", "entra"];

/** Undefined for a reference, whose value is not known here and must not be quoted. */
const literal = (text: unknown) => (typeof text === "string" && !isIndirect(text) ? text : undefined);

function* scopeNotes({ function_uri: uri, invoke, authorization }: Lambda): Generator<Note> {
  const [region, service] = [literal(authorization?.iam?.aws_region), literal(authorization?.iam?.service)];
  const host = scopeOfUri(uri);
  const arnRegion = regionOfArn(invoke?.function_name);
  const contradicts = (what: string, value: string) =>
    `contradicts ${what}, which says ${value}, so AWS will refuse the call; leave it out`;

  if (region && host && region !== host.region)
    yield [[...IAM, "aws_region"], contradicts("function_uri", host.region)];
  else if (region && arnRegion && region !== arnRegion)
    yield [[...IAM, "aws_region"], contradicts("the function's ARN", arnRegion)];
  if (host && arnRegion && host.region !== arnRegion) {
    const message = `contradicts the function's ARN, which says ${arnRegion}, so AWS will refuse the call`;
    yield [["aws-lambda", "function_uri"], message];
  }
  if (service && invoke && service !== "lambda")
    yield [[...IAM, "service"], "has no effect: with invoke, calls are signed for lambda"];
  else if (service && host && !invoke && service !== host.service)
    yield [[...IAM, "service"], contradicts("function_uri", host.service)];
}

function* unreadNotes({ invoke, authorization }: Lambda): Generator<Note> {
  const { iam, apikey } = authorization ?? {};
  for (const field of ["external_id", "role_session_name", "sts_uri"] as const) {
    if (iam?.[field] !== undefined && iam.role_arn === undefined)
      yield [[...IAM, field], "has no effect without role_arn"];
  }
  if (invoke && apikey !== undefined)
    yield [["aws-lambda", "authorization", "apikey"], "has no effect: the Invoke API takes no API key"];
}

function* bindingNotes(name: unknown, path: Path, env: Bindings): Generator<Note> {
  const binding = literal(name);
  if (binding !== undefined && typeof env[binding] !== "object")
    yield [path, `the Worker has no binding named ${binding}`];
}

/** With no `uri` the endpoint is the cloud's own, or is not known until a reference has been resolved. */
function* identityNotes(cloud: Cloud, identity: WebIdentity | undefined, uri: unknown, env: Bindings): Generator<Note> {
  if (!identity) return;
  const [base, uriField] = cloud === "aws" ? [IAM, "sts_uri"] : [ENTRA, "token_uri"];
  yield* bindingNotes(identity.binding, [...base, "web_identity", "binding"], env);
  const url = URL.parse(literal(uri) ?? "");
  const objection = url && objectionToTokenHost(url, cloud, env);
  if (objection) yield [[...base, uriField], objection];
}

function* notesOn(kinds: NodeFunction, env: Bindings | undefined): Generator<Note> {
  const lambda = kinds["aws-lambda"];
  if (lambda) yield* [...scopeNotes(lambda), ...unreadNotes(lambda)];
  if (!env) return;
  for (const kind of FUNCTION_KINDS) yield* bindingNotes(kinds[kind]?.binding, [kind, "binding"], env);

  const iam = lambda?.authorization?.iam;
  const entra = kinds["azure-functions"]?.authorization?.entra;
  yield* identityNotes("aws", iam?.web_identity, iam?.sts_uri, env);
  yield* identityNotes("azure", entra?.web_identity, entra?.token_uri, env);
}

/** Settings of function plugins and function nodes that cannot work. With no `env`, bindings go unchecked. */
export function functionWarnings(draft: Draft, env: Bindings | undefined): string[] {
  const warn = (base: Path, kinds: NodeFunction) =>
    [...notesOn(kinds, env)].map(([path, message]) => warningAt([...base, ...path], message));
  const enabled = Object.entries(draft.value.plugins ?? {}).filter(
    ([, config]) => !valueAt(config, ["_meta", "disable"]),
  );
  const warnings = warn(["plugins"], Object.fromEntries(enabled));

  for (const { upstream, path } of upstreamsOwnedBy(draft)) {
    const nodes = nodesOf(upstream);
    for (const [index, node] of nodes.entries())
      if (node.function) warnings.push(...warn([...path, "nodes", index, "function"], node.function));
    if (upstream.binding !== undefined && nodes.length > 0 && nodes.every((node) => node.function))
      warnings.push(warningAt([...path, "binding"], "has no effect on function nodes; set binding in each function"));
  }
  return warnings;
}
