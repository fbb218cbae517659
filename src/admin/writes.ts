import { LIMITS } from "../config/limits.ts";
import { type Address, type Kind, publicKeyOf, type StoredRecord, singularOf } from "../config/records.ts";
import { callStore } from "../config/store/client.ts";
import type { Receipt, Submission } from "../config/store/contract.ts";
import { isObject, type JsonObject } from "../support/json.ts";
import { sleep } from "../support/waiting.ts";
import { unsealAll } from "../validation/credentials.ts";
import { checkWrite, warningsAfter } from "./checking.ts";
import { mergePatch, replaceAt } from "./patch.ts";
import { badRequest, json, keyNotFound, withWarnings } from "./replies.ts";
import { readJson } from "./request-body.ts";
import { type AdminContext, accepted, commit, publishingWarnings, tryCommit } from "./scope.ts";

/** How long a PATCH keeps trying when others change the same resource under it. */
const PATCH_PATIENCE = 20_000;
const LONGEST_TTL = 100 * 365 * 86_400;

/** Where a write is aimed: `prefix` is the part of a credential's id that its consumer gives. */
export interface Aim {
  kind: Kind;
  prefix: string;
  id: string | undefined;
}

function expiryOf(c: AdminContext): { expiresAt?: number } {
  const text = c.req.query("ttl");
  if (text === undefined) return {};
  const ttl = text.trim() === "" ? Number.NaN : Number(text);
  if (Number.isNaN(ttl)) throw badRequest("invalid argument ttl: should be a number");
  if (ttl <= 0 || ttl > LONGEST_TTL)
    throw badRequest(`invalid argument ttl: should be above 0 and at most ${LONGEST_TTL}`);
  return { expiresAt: Date.now() + Math.ceil(ttl * 1000) };
}

async function prepare(
  c: AdminContext,
  address: Address,
  value: JsonObject,
): Promise<{ draft: Submission; warnings: string[] }> {
  const { submission, problems, warnings } = await checkWrite(c, address, value);
  if (!submission) throw badRequest(problems[0]?.text ?? "invalid configuration");
  return { draft: { ...submission, ...expiryOf(c) }, warnings };
}

/** As in APISIX, the reply shows credentials as they are stored. */
function written(c: AdminContext, receipt: Receipt, warnings: string[]): Response {
  const record = receipt.record as StoredRecord;
  const status = record.createdIndex === record.modifiedIndex ? 201 : 200;
  return json(status, {
    key: publicKeyOf(record),
    value: record.value,
    ...withWarnings([...publishingWarnings(receipt), ...warnings, ...warningsAfter(c, receipt)]),
  });
}

async function readResource(c: AdminContext, kind: Kind): Promise<JsonObject> {
  const body = await readJson(c.req.raw);
  if (body === undefined || body === null) throw badRequest("missing configurations");
  if (!isObject(body)) throw badRequest("invalid configuration: expected a JSON object");
  const timestamp =
    kind === "plugin_metadata" ? undefined : ["create_time", "update_time"].find((field) => Object.hasOwn(body, field));
  if (timestamp) throw badRequest(`the property is forbidden:  ${timestamp}`);
  return body;
}

/** The id from the path wins, and is stored as a string. */
function identify({ kind, prefix, id }: Aim, body: JsonObject): { address: Address; value: JsonObject } {
  const field = kind === "consumers" ? "username" : "id";
  const own = body[field];
  const isScalar = typeof own === "string" || typeof own === "number";
  if (id === undefined && own === undefined) throw badRequest(`missing ${singularOf(kind)} ${field}`);
  if (own !== undefined && (!isScalar || (id !== undefined && String(own) !== id))) {
    throw badRequest(kind === "consumers" ? "wrong username" : `wrong ${singularOf(kind)} id`);
  }
  return { address: { kind, id: prefix + (id ?? String(own)) }, value: { ...body, [field]: id ?? own } };
}

export async function put(c: AdminContext, aim: Aim): Promise<Response> {
  const { address, value } = identify(aim, await readResource(c, aim.kind));
  const { draft, warnings } = await prepare(c, address, value);
  return written(c, await commit(c, { type: "put", draft }), warnings);
}

export async function create(c: AdminContext, { kind, id }: Aim): Promise<Response> {
  const body = await readResource(c, kind);
  if (id !== undefined || body.id !== undefined) throw badRequest(`wrong ${singularOf(kind)} id, do not need it`);
  const { draft, warnings } = await prepare(c, { kind, id: "" }, body);
  return written(c, await commit(c, { type: "create", draft }), warnings);
}

function patched(current: JsonObject, subPath: readonly string[], body: unknown): JsonObject {
  const { update_time: _renewed, ...kept } = current;
  if (subPath.length === 0 && !isObject(body)) throw badRequest("invalid configuration: expected a JSON object");
  return subPath.length > 0 ? (replaceAt(kept, subPath, body) as JsonObject) : mergePatch(kept, body as JsonObject);
}

/** Reads, patches and writes back. When another write got in between it starts over, so that neither is lost. */
export async function patch(c: AdminContext, aim: Aim & { id: string }, subPath: readonly string[]): Promise<Response> {
  const body = await readJson(c.req.raw);
  if (body === undefined) throw badRequest("missing new configuration");
  if (subPath.length > LIMITS.jsonDepth) throw badRequest("invalid sub-path: it is too long");
  const giveUpAt = Date.now() + PATCH_PATIENCE;
  for (let races = 0; ; races++) {
    const current = await callStore(c.env, (store) => store.get({ kind: aim.kind, id: aim.id }));
    if (!current) throw keyNotFound();
    const { address, value } = identify(aim, patched(unsealAll(current.value, c.env).value, subPath, body));
    const { draft, warnings } = await prepare(c, address, { ...value, id: current.value.id });
    const result = await tryCommit(c, { type: "put", draft, ifModifiedAt: current.modifiedIndex });
    if (!("refused" in result && result.refused === "raced") || Date.now() > giveUpAt)
      return written(c, accepted(result), warnings);
    await sleep(Math.random() * Math.min(20 * 2 ** races, 1000));
  }
}

export async function remove(c: AdminContext, address: Address): Promise<Response> {
  await commit(c, { type: "delete", address, force: c.req.query("force") === "true" });
  return json(200, { deleted: "1", key: publicKeyOf(address) });
}
