import {
  type Address,
  credentialId,
  KINDS,
  type Kind,
  publicKeyOf,
  type StoredRecord,
  singularOf,
} from "../config/records.ts";
import { callStore } from "../config/store/client.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { textReply, toResponse } from "../http/reply.ts";
import { percentDecode } from "../http/target.ts";
import { childOf } from "../support/json.ts";
import { UNSUPPORTED_LISTS } from "../validation/document.ts";
import { PageSizeError, selectPage } from "./listing.ts";
import { badRequest, json, keyNotFound, withWarnings } from "./replies.ts";
import { type AdminContext, readable } from "./scope.ts";
import { type Aim, create, patch, put, remove } from "./writes.ts";

const TAKES_POST: readonly Kind[] = ["routes", "upstreams", "services"];
const TAKES_PATCH: readonly Kind[] = [...TAKES_POST, "plugin_configs", "global_rules", "consumer_groups"];

function present(c: AdminContext, record: StoredRecord) {
  const { value, warnings } = readable(c, record);
  return {
    key: publicKeyOf(record),
    value,
    createdIndex: record.createdIndex,
    modifiedIndex: record.modifiedIndex,
    ...withWarnings(warnings),
  };
}

async function getOne(c: AdminContext, address: Address): Promise<Response> {
  const record = await callStore(c.env, (store) => store.get(address));
  if (!record) throw keyNotFound();
  return json(200, present(c, record));
}

async function getList(c: AdminContext, { kind, prefix }: Aim): Promise<Response> {
  const records = await callStore(c.env, (store) => store.list(kind, prefix));
  if (kind === "credentials" && records.length === 0) throw keyNotFound();
  try {
    const { total, page } = selectPage(kind, records, c.req.query());
    return json(200, { total, list: page.map((record) => present(c, record)) });
  } catch (error) {
    if (error instanceof PageSizeError) return toResponse(textReply(400, error.message));
    throw error;
  }
}

function aimOf(segments: readonly string[]): { aim: Aim; subPath: string[] } {
  const [type = "", id, ...subPath] = segments;
  const kind = KINDS.find((known) => known === type && known !== "credentials");
  if (!kind) {
    const reason = childOf(UNSUPPORTED_LISTS, type);
    throw new GatewayError(404, `Unsupported resource type: ${type.slice(0, 100)}${reason ? ` (${reason})` : ""}`);
  }
  if (kind === "consumers" && id !== undefined && subPath[0] === "credentials") {
    if (!/^[\w-]+$/.test(id)) throw new GatewayError(404, "consumer not found");
    return { aim: { kind: "credentials", prefix: credentialId(id, ""), id: subPath[1] }, subPath: subPath.slice(2) };
  }
  return { aim: { kind, prefix: "", id }, subPath };
}

/** Serves /{kind}[/{id}[/{sub-path}]] and a consumer's credentials. */
export function handleResource(c: AdminContext, path: string): Promise<Response> {
  const { aim, subPath } = aimOf(path.split("/").filter(Boolean).map(percentDecode));
  const { kind, prefix, id } = aim;
  const method = c.req.raw.method;
  const isAllowed =
    method === "POST"
      ? TAKES_POST.includes(kind)
      : method === "PATCH"
        ? TAKES_PATCH.includes(kind)
        : ["GET", "HEAD", "PUT", "DELETE"].includes(method);
  if (!isAllowed) throw new GatewayError(405, `not supported \`${method}\` method for ${singularOf(kind)}`);
  // APISIX would act on the whole resource here, which is never what was meant.
  if (subPath.length > 0 && method !== "PATCH") throw badRequest("only PATCH takes a path below a resource");

  if (method === "PUT") return put(c, aim);
  if (method === "POST") return create(c, aim);
  if (id === undefined) {
    if (method === "GET" || method === "HEAD") return getList(c, aim);
    throw badRequest(`missing ${singularOf(kind)} ${kind === "consumers" ? "username" : "id"}`);
  }
  if (method === "PATCH") return patch(c, { ...aim, id }, subPath);
  return method === "DELETE" ? remove(c, { kind, id: prefix + id }) : getOne(c, { kind, id: prefix + id });
}
