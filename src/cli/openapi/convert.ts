import { remember } from "../../support/bounded-map.ts";
import { childOf, isObject, type JsonObject, valueAt } from "../../support/json.ts";
import { UNFOLLOWED } from "./load.ts";
import { matchOf, type PathMatch } from "./paths.ts";
import { entriesOf, type LeaveOut, listOf, namesSecret } from "./schemas.ts";
import { bodyCheckOf, headerSchemaOf } from "./validation.ts";

const METHODS = ["get", "put", "post", "delete", "options", "head", "patch"];
const STAND_IN_SERVER = "https://backend.example.com";
const LONGEST_ID = 56;
const LONGEST_TEXT = 256;

/** Notes what was not carried over, and where it stood. */
export type Note = (what: string, where?: string) => void;

interface Operation extends PathMatch {
  /** Such as `GET /pets`. */
  where: string;
  method: string;
  server: URL;
  fields: JsonObject;
  parameters: JsonObject[];
}

/** Makes ids that are valid and unique. */
function idMaker(): (wanted: string) => string {
  const taken = new Set<string>();
  return (wanted) => {
    const stem =
      wanted.normalize("NFKD").replace(/\p{M}/gu, "").match(/\w+/g)?.join("-").slice(0, LONGEST_ID) ?? "operation";
    let id = stem;
    for (let number = 2; taken.has(id); number++) id = `${stem}-${number}`;
    taken.add(id);
    return id;
  };
}

/** The servers of a document are mostly its environments, so only the first is used. */
function serverOf(servers: unknown[], note: Note): URL {
  const [first, ...others] = servers;
  for (const other of others) note(`the server ${childOf(other, "url")}; only the first of a list is used`);
  const address = String(childOf(first, "url") ?? "/").replace(/\{([^{}]*)\}/g, (whole, name: string) =>
    String(valueAt(first, ["variables", name, "default"]) ?? whole),
  );
  const url = URL.canParse(address, STAND_IN_SERVER) ? new URL(address, STAND_IN_SERVER) : undefined;
  const server = url && /^https?:$/.test(url.protocol) && !/[{}]/.test(address) ? url : new URL(STAND_IN_SERVER);
  if (server.origin === STAND_IN_SERVER)
    note(`the server's address, which the document does not give; put yours in place of ${server.host}`);
  return server;
}

/** An operation's own parameter takes the place of the path's. */
function parametersOf(item: unknown, fields: JsonObject): JsonObject[] {
  const all = [...listOf(childOf(item, "parameters")), ...listOf(fields.parameters)].filter(isObject);
  const keyOf = (parameter: JsonObject) =>
    `${parameter.in} ${parameter[UNFOLLOWED] ?? String(parameter.name).toLowerCase()}`;
  return [...new Map(all.map((parameter) => [keyOf(parameter), parameter])).values()];
}

function operationsOf(api: JsonObject, note: Note): Operation[] {
  return entriesOf(api.paths).flatMap(([path, item]) => {
    if (!/^\/[^?#]*$/.test(path) || namesSecret(path)) {
      if (!path.startsWith("x-")) note("a path that no route can match", path);
      return [];
    }
    if (childOf(item, UNFOLLOWED))
      note(`the operations at ${childOf(item, UNFOLLOWED)}, which is outside the document's folder`, path);
    for (const method of ["trace", "query", "additionalOperations"].filter((name) => childOf(item, name)))
      note("an operation with a method that the gateway does not route", `${method.toUpperCase()} ${path}`);
    return entriesOf(item).flatMap(([method, fields]): Operation[] => {
      if (!METHODS.includes(method) || !isObject(fields)) return [];
      const servers = [fields, item, api]
        .map((holder) => listOf(childOf(holder, "servers")))
        .find((list) => list.length > 0);
      const server = serverOf(servers ?? [], note);
      const match = matchOf(server.pathname.replace(/\/$/, "") + path);
      const where = `${method.toUpperCase()} ${path}`;
      return [
        { ...match, where, method: method.toUpperCase(), server, fields, parameters: parametersOf(item, fields) },
      ];
    });
  });
}

function pluginFor(scheme: unknown): string {
  const kind = String(childOf(scheme, "scheme") ?? childOf(scheme, "type")).toLowerCase();
  const plugins: JsonObject = {
    apikey: "key-auth",
    basic: "basic-auth",
    bearer: "jwt-auth",
    oauth2: "openid-connect",
    openidconnect: "openid-connect",
  };
  return String(childOf(plugins, kind) ?? "a plugin");
}

function noteUnchecked({ fields, parameters }: Operation, api: JsonObject, omit: LeaveOut): void {
  for (const parameter of parameters.filter((candidate) => candidate.in !== "header")) {
    const { type, description: _, ...constraints } = isObject(parameter.schema) ? parameter.schema : { type: "string" };
    const isAnyText = type === "string" && Object.keys(constraints).length === 0;
    if (parameter[UNFOLLOWED])
      omit(`the parameter at ${parameter[UNFOLLOWED]}, which is outside the document's folder`);
    else if (!isAnyText || (parameter.required === true && parameter.in !== "path"))
      omit(`the check of the ${parameter.in} parameter ${parameter.name}`);
  }
  for (const [name] of listOf(fields.security ?? api.security).flatMap(entriesOf)) {
    const plugin = pluginFor(valueAt(api, ["components", "securitySchemes", name]));
    omit(
      `the security scheme ${name}, so the gateway lets anyone through to the node; to check it here, add ${plugin}`,
    );
  }
  if (fields.callbacks) omit("callbacks");
}

const textOf = (value: unknown) =>
  typeof value === "string" && value !== "" && !namesSecret(value)
    ? value.slice(0, LONGEST_TEXT).replace(/\p{Surrogate}/gu, "")
    : undefined;

/** A configuration with a route for each operation, and the operation that each route came from. */
export function toConfiguration(
  api: JsonObject,
  note: Note,
): { routes: JsonObject[]; upstreams: JsonObject[]; origins: string[] } {
  const operations = operationsOf(api, note);
  const names = new Map(entriesOf(valueAt(api, ["components", "schemas"])).map(([name, schema]) => [schema, name]));
  const [routeId, upstreamId] = [idMaker(), idMaker()];
  const upstreams = new Map<string, JsonObject>();
  const upstreamFor = ({ origin, protocol, hostname, port }: URL) =>
    remember(upstreams, origin, () => ({
      id: upstreamId(hostname),
      scheme: protocol.slice(0, -1),
      nodes: { [`${hostname}:${port || (protocol === "https:" ? 443 : 80)}`]: 1 },
    }));
  const familySizes = new Map<string, number>();
  for (const { family, method } of operations)
    familySizes.set(method + family, (familySizes.get(method + family) ?? 0) + 1);
  if (entriesOf(api.webhooks).length > 0) note("webhooks");

  const made = operations.flatMap((operation) => {
    const { where, method, uri, vars, fields } = operation;
    const omit: LeaveOut = (what) => note(what, where);
    noteUnchecked(operation, api, omit);
    const headers = headerSchemaOf(operation.parameters, omit);
    const body = bodyCheckOf(fields.requestBody, names, omit);
    const hasRival = uri.includes("/:") && Number(familySizes.get(method + operation.family)) > 1;
    const priority = hasRival ? operation.fixedness : 0;
    const name = textOf(fields.operationId);
    // A name in another script leaves nothing for an id.
    const stem = name !== undefined && /\w/.test(name) ? name : where.toLowerCase();
    const route = (check: JsonObject | undefined, when: unknown[] = [], suffix = "") => ({
      where,
      value: {
        id: routeId(stem + suffix),
        name,
        desc: textOf(fields.summary),
        methods: [method],
        uri,
        vars: vars.length + when.length > 0 ? [...vars, ...when] : undefined,
        priority: priority + Math.sign(when.length) || undefined,
        upstream_id: upstreamFor(operation.server).id,
        plugins: check && { "request-validation": check },
      },
    });
    if (!body) return [route(headers && { header_schema: headers })];
    const check = { header_schema: headers, body_schema: body.schema };
    if (body.when.length === 0) return [route(check)];
    // A filter would switch the check of the headers off too.
    if (headers) return [route(check, body.when), route({ header_schema: headers }, [], " unchecked body")];
    return [route({ ...check, _meta: { filter: body.when } })];
  });
  const routes = JSON.parse(JSON.stringify(made.map(({ value }) => value)));
  return { routes, upstreams: [...upstreams.values()], origins: made.map(({ where }) => where) };
}
