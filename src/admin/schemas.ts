import { Hono } from "hono";
import { KINDS, type Kind } from "../config/records.ts";
import { resourceSchemas } from "../config/schemas/resources.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { metaSchema } from "../pipeline/steps.ts";
import type { Plugin } from "../plugin-api/index.ts";
import type { JsonObject } from "../support/json.ts";
import { checkFields } from "../validation/resource.ts";
import { jsonSchemaOf } from "../validation/schema-check.ts";
import { shapeProblem } from "../validation/shape.ts";
import { badRequest, json } from "./replies.ts";
import { readJson } from "./request-body.ts";
import type { AdminContext, AdminEnv } from "./scope.ts";

function routeSchemaOf(plugin: Plugin): JsonObject {
  const schema = jsonSchemaOf(plugin.schema);
  const { $schema: _dialect, ...meta } = jsonSchemaOf(metaSchema);
  return { ...schema, properties: { ...(schema.properties as JsonObject), _meta: meta } };
}

function describePlugin(plugin: Plugin) {
  return {
    version: 0.1,
    priority: plugin.priority,
    schema: routeSchemaOf(plugin),
    metadata_schema: plugin.metadataSchema && jsonSchemaOf(plugin.metadataSchema),
    consumer_schema: plugin.consumer && jsonSchemaOf(plugin.consumer.schema),
    type: plugin.consumer && "auth",
  };
}

const describePlugins = (plugins: PluginRegistry) =>
  Object.fromEntries([...plugins].map(([name, plugin]) => [name, describePlugin(plugin)]));

const schemaNameOf = (kind: Kind) => kind.replace(/s$/, "");

/** The control API's document of every schema. */
export const allSchemas = (plugins: PluginRegistry) => ({
  main: Object.fromEntries(KINDS.map((kind) => [schemaNameOf(kind), jsonSchemaOf(resourceSchemas[kind])])),
  plugins: describePlugins(plugins),
  stream_plugins: {},
});

function pluginSchema(c: AdminContext): Response {
  const plugin = c.var.isolate.plugins.get(c.req.param("name") ?? "");
  if (!plugin) throw new GatewayError(404, "plugin not found in subsystem http");
  const { schema, consumer_schema, metadata_schema } = describePlugin(plugin);
  const side = c.req.query("schema_type");
  return json(
    200,
    (side === "consumer" ? consumer_schema : side === "metadata" ? metadata_schema : undefined) ?? schema,
  );
}

export const schemaRoutes = new Hono<AdminEnv>()
  .get("/plugins/list", (c) => json(200, [...c.var.isolate.plugins.keys()]))
  .get("/plugins", (c) => {
    if (c.req.query("all") !== "true") throw badRequest("not found plugin name");
    return json(200, describePlugins(c.var.isolate.plugins));
  })
  // Plugins are part of the Worker, so there is nothing to reload; scripts written for APISIX still call this.
  .all("/plugins/reload", (c) =>
    c.req.method === "PUT"
      ? new Response("done")
      : json(405, { error_msg: "please use PUT method to reload the plugins" }),
  )
  .get("/plugins/:name", pluginSchema)
  .get("/schema/plugins/:name", pluginSchema)
  .get("/schema/:kind", (c) => {
    const name = c.req.param("kind");
    const kind = KINDS.find((known) => schemaNameOf(known) === name);
    if (!kind) throw badRequest(`not found schema: ${name}`);
    return json(200, jsonSchemaOf(resourceSchemas[kind]));
  })
  .post("/schema/validate/:kind", async (c) => {
    const kind = KINDS.find((known) => known === c.req.param("kind"));
    if (!kind) throw new GatewayError(404, `Unsupported resource type: ${c.req.param("kind")}`);
    const value = await readJson(c.req.raw);
    const problem = shapeProblem(value) ?? checkFields(kind, value).problems[0];
    if (problem) throw badRequest(problem.text);
    return new Response(null);
  });
