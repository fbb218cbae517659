import { Configuration } from "../config/configuration.ts";
import { LIMITS } from "../config/limits.ts";
import { type Address, addressOf, type Draft, groupOf, KINDS, type Kind, keyOf } from "../config/records.ts";
import { SNAPSHOT_FORMAT } from "../config/snapshot.ts";
import type { Submission } from "../config/store/contract.ts";
import { CONFIGURATION_TOO_LARGE, describeClash, describeDangling } from "../config/store/integrity.ts";
import { isDeeperThan, isObject, type JsonObject, type Path } from "../support/json.ts";
import { suggestName } from "../support/near-name.ts";
import type { Problem } from "./problems.ts";
import { Catalog } from "./relations/catalog.ts";
import { allRelationWarnings } from "./relations/index.ts";
import { type Links, prepareSubmission, type Validator } from "./submission.ts";

/** A whole configuration, in the shape of apisix.yaml. Credentials stand in `consumers`. */
export const LISTS = KINDS.filter((kind) => kind !== "credentials");

export const UNSUPPORTED_LISTS: Record<string, string> = {
  ssls: "Cloudflare ends TLS; add certificates there",
  stream_routes: "Workers take HTTP only",
  protos: "gRPC is not proxied",
  secrets: "secret managers; use Worker secrets and $ENV://NAME",
  plugins: "the set of plugins is fixed when the Worker is built",
};
const CREDENTIAL_ID = /^[\w-]{1,256}\/credentials\/([^/]+)$/;

export interface DocumentProblem extends Problem {
  /** `path` runs from the document's root. These name the resource, where there is one. */
  list: string;
  index?: number;
  id?: string;
}

/** A resource as a document lists it. */
export interface Listed extends Address {
  list: string;
  index: number;
  value: JsonObject;
}

const plain = (path: Path, message: string): Problem => ({ path, message, text: message });

/** Any other type of id is left for the schema to refuse. */
const idText = (id: unknown) => (typeof id === "object" ? "" : String(id));

function identify(list: Kind, item: JsonObject, index: number): Pick<Listed, "kind" | "id" | "value"> {
  const { create_time: _created, update_time: _updated, modifiedIndex: _index, ...value } = item;
  const credential = list === "consumers" ? CREDENTIAL_ID.exec(idText(value.id)) : null;
  if (credential) return { kind: "credentials", id: credential[0], value: { ...value, id: credential[1] } };
  if (list === "consumers") {
    const { id, ...consumer } = value;
    return {
      kind: list,
      id: idText(value.username ?? id ?? `arr_${index + 1}`),
      value: id === value.username ? consumer : value,
    };
  }
  const id = value.id ?? `arr_${index + 1}`;
  return { kind: list, id: idText(id), value: { id, ...value } };
}

function objectToList(list: string, items: unknown): string | undefined {
  if (list.endsWith("_conf_version") || items === null) return undefined;
  if (Object.hasOwn(UNSUPPORTED_LISTS, list))
    return Array.isArray(items) && items.length === 0
      ? undefined
      : `${list} is not supported: ${UNSUPPORTED_LISTS[list]}`;
  if (!LISTS.some((known) => known === list)) return `unknown list "${list.slice(0, 100)}"${suggestName(list, LISTS)}`;
  return Array.isArray(items) ? undefined : `${list} must be a list`;
}

/** The resources that a document lists, unchecked. A top-level key that starts with `x-` is free, for YAML anchors. */
export function listResources(document: JsonObject): { resources: Listed[]; problems: DocumentProblem[] } {
  const resources: Listed[] = [];
  const problems: DocumentProblem[] = [];
  const entries = Object.entries(document);
  const count = entries.reduce((sum, [, items]) => sum + (Array.isArray(items) ? items.length : 0) + 1, 0);
  if (count > LIMITS.resourcesPerDocument) {
    const message = `a configuration holds at most ${LIMITS.resourcesPerDocument} resources`;
    return { resources, problems: [{ ...plain([], message), list: "" }] };
  }
  for (const [list, items] of entries) {
    const objection = /^x-/i.test(list) ? undefined : objectToList(list, items);
    if (objection) problems.push({ ...plain([list], objection), list });
    const kind = LISTS.find((known) => known === list);
    for (const [index, item] of kind && Array.isArray(items) ? items.entries() : []) {
      const refuse = (message: string) => problems.push({ ...plain([list, index], message), list, index });
      if (!isObject(item)) refuse("expected an object");
      else if (isDeeperThan(item, LIMITS.jsonDepth)) refuse(`is nested more than ${LIMITS.jsonDepth} levels deep`);
      else resources.push({ ...identify(kind as Kind, item, index), list, index });
    }
  }
  return { resources, problems };
}

const FIELD_FOR: Partial<Record<Kind, string>> = {
  upstreams: "upstream_id",
  services: "service_id",
  plugin_configs: "plugin_config_id",
  consumer_groups: "group_id",
};

/** The first to make each claim, by the claim or by its group. */
type Claimed = Map<string, { claim: string; holder: string }>;

function linkProblems(key: string, links: Links, keys: ReadonlySet<string>, claimed: Claimed): Problem[] {
  const dangling = (links.references ?? []).filter((reference) => !keys.has(keyOf(reference)));
  const problems = dangling.map((reference) =>
    plain([reference.viaPlugin ? "plugins" : (FIELD_FOR[reference.kind] ?? "id")], describeDangling(reference)),
  );
  for (const claim of links.claims ?? []) {
    const group = groupOf(claim);
    const first = claimed.get(group ?? claim);
    if (!first) claimed.set(group ?? claim, { claim, holder: key });
    else if (group === undefined || first.claim !== claim)
      problems.push(plain(["plugins"], describeClash(claim, first.holder)));
  }
  return problems;
}

/** What cannot work among these resources, were they all written at once. */
export function warningsOnEmptyGateway(submissions: Submission[], { plugins }: Validator, adminUrl?: URL): string[] {
  const records = submissions.map((submission) => ({ ...submission, createdIndex: 1, modifiedIndex: 1 }));
  const catalog = new Catalog();
  catalog.follow(Configuration.EMPTY.withSnapshot({ format: SNAPSHOT_FORMAT, revision: 1, records }));
  return allRelationWarnings({ catalog, plugins, adminUrl });
}

/** Checks a whole configuration, references included, and lists every problem in one run. */
export function prepareDocument(
  document: JsonObject,
  validator: Validator,
): { submissions: Submission[]; problems: DocumentProblem[]; warnings: string[] } {
  const { resources, problems } = listResources(document);
  const keys = new Set(resources.map(keyOf));
  const seen = new Set<string>();
  const claimed: Claimed = new Map();
  const submissions: Submission[] = [];
  const warnings: string[] = [];
  let bytes = 0;
  for (const resource of resources) {
    if (problems.length >= LIMITS.problemsPerDocument || bytes > LIMITS.configurationBytes) break;
    const { list, index, id, value } = resource;
    const key = keyOf(resource);
    const { submission, links = submission, ...findings } = prepareSubmission(addressOf(key), value, validator);
    if (seen.has(key)) findings.problems.push(plain(["id"], `found duplicate id ${id} in ${list}`));
    // A copy under the same id would clash with its original on every claim.
    findings.problems.push(...linkProblems(key, { ...links, ...(seen.has(key) && { claims: [] }) }, keys, claimed));
    seen.add(key);
    if (submission) submissions.push(submission);
    bytes += JSON.stringify({ ...submission, formerClaims: undefined }).length;
    if (bytes > LIMITS.configurationBytes) findings.problems.push(plain([], CONFIGURATION_TOO_LARGE));
    for (const problem of findings.problems)
      problems.push({ ...problem, path: [list, index, ...problem.path], list, index, id });
    if (warnings.length < LIMITS.problemsPerDocument)
      for (const warning of findings.warnings) warnings.push(`${key}: ${warning}`);
  }
  // A gateway gives these after the write, as it knows which of two routes is the older.
  const related = validator.env || problems.length > 0 ? [] : warningsOnEmptyGateway(submissions, validator);
  return { submissions, problems, warnings: warnings.concat(related) };
}

/** The inverse of `listResources`. Timestamps are left out, so that a file changes only with its content. */
export function toDocument(records: readonly Draft[]): Record<string, JsonObject[]> {
  const document = Object.fromEntries(LISTS.map((list) => [list, [] as JsonObject[]]));
  for (const { kind, id, value } of records) {
    const { create_time: _created, update_time: _updated, ...content } = value;
    if (kind === "credentials") document.consumers?.push({ ...content, id });
    else document[kind]?.push(kind === "consumers" ? content : { id: content.id, ...content });
  }
  return document;
}
