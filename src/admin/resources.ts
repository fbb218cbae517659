import { Hono, type MiddlewareHandler } from "hono";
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
import { parseTarget, percentDecode } from "../http/target.ts";
import { childOf } from "../support/json.ts";
import { UNSUPPORTED_LISTS } from "../validation/document.ts";
import { PageSizeError, selectPage } from "./listing.ts";
import { badRequest, json, keyNotFound, withWarnings } from "./replies.ts";
import { type AdminContext, type AdminEnv, readable } from "./scope.ts";
import { type Aim, create, patch, put, remove } from "./writes.ts";

const TAKES_POST: readonly Kind[] = ["routes", "upstreams", "services"];
const TAKES_PATCH: readonly Kind[] = [...TAKES_POST, "plugin_configs", "global_rules", "consumer_groups"];

export function present(c: AdminContext, record: StoredRecord) {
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

/** The path below the Admin API's prefix. Each segment is decoded apart, so that one can hold an escaped slash. */
const segmentsOf = (c: AdminContext) =>
  parseTarget(c.req.url).escaped.split("/").filter(Boolean).slice(2).map(percentDecode);

function allowMethods(kind: Kind): MiddlewareHandler<AdminEnv> {
  const allowed = ["GET", "HEAD", "PUT", "DELETE"];
  if (TAKES_POST.includes(kind)) allowed.push("POST");
  if (TAKES_PATCH.includes(kind)) allowed.push("PATCH");
  return (c, next) => {
    const { method } = c.req.raw;
    if (!allowed.includes(method))
      throw new GatewayError(405, `not supported \`${method}\` method for ${singularOf(kind)}`);
    return next();
  };
}

/** What the ids of a consumer's credentials start with. */
function credentialPrefix(c: AdminContext): string {
  const username = c.req.param("username") ?? "";
  if (!/^[\w-]+$/.test(username)) throw new GatewayError(404, "consumer not found");
  return credentialId(username, "");
}

function routesOf(kind: Kind, prefixOf = (_c: AdminContext) => ""): Hono<AdminEnv> {
  const aimOf = (c: AdminContext): Aim => ({ kind, prefix: prefixOf(c), id: c.req.param("id") });
  const addressOf = (c: AdminContext): Address => ({ kind, id: prefixOf(c) + c.req.param("id") });
  return new Hono<AdminEnv>()
    .use(allowMethods(kind))
    .get("/", (c) => getList(c, aimOf(c)))
    .get("/:id", (c) => getOne(c, addressOf(c)))
    .put("/:id?", (c) => put(c, aimOf(c)))
    .post("/:id?", (c) => create(c, aimOf(c)))
    .delete("/:id", (c) => remove(c, addressOf(c)))
    .patch("/:id/*", (c) => patch(c, { ...aimOf(c), id: c.req.param("id") }, segmentsOf(c).slice(2)))
    .all("/", () => {
      throw badRequest(`missing ${singularOf(kind)} ${kind === "consumers" ? "username" : "id"}`);
    })
    .all("*", () => {
      // APISIX would act on the whole resource here, which is never what was meant.
      throw badRequest("only PATCH takes a path below a resource");
    });
}

export const resourceRoutes = new Hono<AdminEnv>().route(
  "/consumers/:username/credentials",
  routesOf("credentials", credentialPrefix),
);
for (const kind of KINDS) if (kind !== "credentials") resourceRoutes.route(`/${kind}`, routesOf(kind));
resourceRoutes.all("*", (c) => {
  const [type = ""] = segmentsOf(c);
  const reason = childOf(UNSUPPORTED_LISTS, type);
  throw new GatewayError(404, `Unsupported resource type: ${type.slice(0, 100)}${reason ? ` (${reason})` : ""}`);
});
