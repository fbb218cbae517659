import type * as z from "zod";
import type { Kind } from "../../config/records.ts";
import { resourceSchemas } from "../../config/schemas/resources.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { metaSchema } from "../../pipeline/steps.ts";
import type { Plugin } from "../../plugin-api/index.ts";
import { BUILTIN_PLUGINS } from "../../plugins/index.ts";
import { childOf, type JsonObject } from "../../support/json.ts";
import { LISTS, UNSUPPORTED_LISTS } from "../../validation/document.ts";
import { described, mapParts } from "./described.ts";
import { PLUGIN_DESCRIPTIONS } from "./descriptions/plugins/index.ts";
import { LIST_DESCRIPTIONS, META, META_FIELDS, RESOURCE_DESCRIPTIONS } from "./descriptions/resources.ts";
import type { Descriptions, PluginDescriptions } from "./descriptions/shape.ts";

export const SCHEMA_TITLE = "Pulsegate configuration";

const reference = (name: string) => ({ $ref: `#/definitions/${name}` });

const INDIRECT = {
  description: "A value that is filled in later: a variable, a reference to a secret, or an encrypted credential.",
  type: "string",
  pattern: "\\$\\{\\{|\\$[Ee][Nn][Vv]://|\\$ENC://",
};
const IS_DISABLED = {
  required: ["_meta"],
  properties: { _meta: { type: "object", required: ["disable"], properties: { disable: { const: true } } } },
};

/** The unquoted numbers and booleans that the command would read as text which this field accepts. */
function unquotedForms({ type, enum: choices, pattern }: JsonObject): JsonObject[] {
  if (type !== "string") return [];
  const numbers = [choices].flat().filter((choice) => /^[\d.]+$/.test(String(choice)));
  if (choices) return numbers.length > 0 ? [{ enum: numbers.map(Number) }] : [];
  const takes = (sample: string) => pattern === undefined || new RegExp(String(pattern)).test(sample);
  return [...(takes("110") ? [{ type: "number" }] : []), ...(takes("true") ? [{ type: "boolean" }] : [])];
}

/** An editor sees the file before its variables are filled in, and before unquoted text is put right. */
function asWritten(schema: JsonObject): JsonObject {
  const { description, default: fallback, ...rules } = schema;
  const isScalar = /^(?:string|number|integer|boolean)$/.test(String(schema.type));
  if (isScalar)
    return { description, default: fallback, anyOf: [rules, ...unquotedForms(rules), reference("indirect")] };
  const { propertyNames, oneOf, ...rest } = mapParts(schema, asWritten);
  // A variable fits every alternative.
  return {
    ...rest,
    ...(oneOf ? { anyOf: oneOf } : {}),
    propertyNames: propertyNames && { anyOf: [propertyNames, reference("indirect")] },
  };
}

/** A schema that refers to itself must go on doing so from its place among the definitions. */
function placed(name: string, schema: z.ZodType, descriptions: Descriptions | undefined): JsonObject {
  const rebased = (part: JsonObject): JsonObject => {
    const isOwn = typeof part.$ref === "string" && part.$ref !== reference("upstream").$ref;
    return { ...mapParts(part, rebased), ...(isOwn && reference(name + String(part.$ref).slice(1))) };
  };
  return asWritten(rebased(described(schema, descriptions)));
}

const withFields = (schema: JsonObject, fields: JsonObject): JsonObject => ({
  ...schema,
  properties: { ...(schema.properties as JsonObject), ...fields },
});

/** A plugin that is switched off needs none of its fields. */
function withMeta({ required, ...schema }: JsonObject): JsonObject {
  const meta = { _meta: { description: META, allOf: [reference("meta")] } };
  return { ...withFields(schema, meta), ...(required ? { if: IS_DISABLED, else: { required } } : {}) };
}

/** A plugin of the user's own may have a built-in one's name, and then none of its texts. */
async function descriptionsOf(plugin: Plugin): Promise<Partial<PluginDescriptions>> {
  const isBuiltin = Object.hasOwn(BUILTIN_PLUGINS, plugin.name) && (await BUILTIN_PLUGINS[plugin.name]?.()) === plugin;
  return (
    (isBuiltin && PLUGIN_DESCRIPTIONS[plugin.name]) || { about: plugin.schema.description ?? "A plugin of your own." }
  );
}

async function pluginDefinitions(plugins: PluginRegistry): Promise<{ definitions: JsonObject; metadata: JsonObject }> {
  const definitions: JsonObject = {};
  const [onRoutes, onConsumers]: [JsonObject, JsonObject] = [{}, {}];
  const metadata: JsonObject[] = [];
  const id = { description: RESOURCE_DESCRIPTIONS.plugin_metadata.id, enum: [...plugins.keys()] };
  for (const [name, plugin] of plugins) {
    const texts = await descriptionsOf(plugin);
    const define = (side: string, schema: z.ZodType, descriptions: Descriptions | undefined, finish = withMeta) => {
      definitions[`${side}.${name}`] = finish(placed(`${side}.${name}`, schema, descriptions));
      return { description: texts.about, allOf: [reference(`${side}.${name}`)] };
    };
    onRoutes[name] = define("plugin", plugin.schema, texts.fields);
    onConsumers[name] = plugin.consumer ? define("consumer", plugin.consumer.schema, texts.consumer) : onRoutes[name];
    if (!plugin.metadataSchema) continue;
    const settings = define("metadata", plugin.metadataSchema, texts.metadata, (schema) => withFields(schema, { id }));
    metadata.push({ if: { not: { properties: { id: { const: name } } } }, else: settings });
  }
  const set = (properties: JsonObject) => ({ type: "object", properties, additionalProperties: false });
  return {
    definitions: { plugins: set(onRoutes), consumerPlugins: set(onConsumers), ...definitions },
    metadata: { type: "object", required: ["id"], properties: { id }, allOf: metadata },
  };
}

function resourceOf(kind: Kind): JsonObject {
  const { plugins: description } = RESOURCE_DESCRIPTIONS[kind];
  const schema = asWritten(described(resourceSchemas[kind], RESOURCE_DESCRIPTIONS[kind]));
  const set = reference(kind === "consumers" ? "consumerPlugins" : "plugins");
  return description ? withFields(schema, { plugins: { description, allOf: [set] } }) : schema;
}

/** The list `consumers` holds their further credentials too. */
function consumerOrCredential(): JsonObject {
  const { required: _username, ...consumer } = resourceOf("consumers");
  const { id: description } = RESOURCE_DESCRIPTIONS.credentials;
  const name = childOf(resourceOf("credentials").properties, "name");
  const anyOf = [{ required: ["username"] }, { required: ["id"] }];
  return { ...withFields(consumer, { id: { description, type: ["string", "integer"] }, name }), anyOf };
}

/** The text of a JSON Schema for a whole configuration file. */
export async function fileSchemaText(plugins: PluginRegistry): Promise<string> {
  const { definitions, metadata } = await pluginDefinitions(plugins);
  const special: Partial<Record<Kind, JsonObject>> = {
    routes: { ...resourceOf("routes"), anyOf: [{ required: ["uri"] }, { required: ["uris"] }] },
    upstreams: reference("upstream"),
    consumers: consumerOrCredential(),
    plugin_metadata: metadata,
  };
  const lists = LISTS.map((kind) => [
    kind,
    { description: LIST_DESCRIPTIONS[kind], type: ["array", "null"], items: special[kind] ?? resourceOf(kind) },
  ]);
  const schema = {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: SCHEMA_TITLE,
    type: "object",
    properties: Object.fromEntries(lists),
    patternProperties: {
      "^[xX]-|_conf_version$": {
        description: "The gateway ignores it. A key that starts with `x-` can hold YAML anchors.",
      },
      [`^(?:${Object.keys(UNSUPPORTED_LISTS).join("|")})$`]: {
        description: "A list of APISIX that this gateway lacks. It must be empty.",
        type: ["array", "null"],
        maxItems: 0,
      },
    },
    additionalProperties: false,
    definitions: {
      indirect: INDIRECT,
      upstream: resourceOf("upstreams"),
      meta: asWritten(described(metaSchema, META_FIELDS)),
      ...definitions,
    },
  };
  return `${JSON.stringify(schema, null, 2)}\n`;
}
