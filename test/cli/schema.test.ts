import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { described, fieldsOf, keyFor } from "../../src/cli/schema/described.ts";
import { PLUGIN_DESCRIPTIONS } from "../../src/cli/schema/descriptions/plugins/index.ts";
import { addSchemaFile, refreshSchemaFile } from "../../src/cli/schema/schema-file.ts";
import { Plugins } from "../../src/pipeline/registry.ts";
import { BUILTIN_PLUGINS } from "../../src/plugins/index.ts";
import { bundleWorker, PROJECT_ROOT } from "../support/bundle.ts";
import { temporaryDirectory } from "../support/project.ts";
import { pulsegate } from "./run.ts";

const schemaIn = async (cwd) => JSON.parse((await pulsegate("schema", { cwd })).stdout);
const checkerOf = (schema) =>
  new Ajv({ strictTypes: false, strictTuples: false, validateFormats: false }).compile(schema);

let schema: object;
let accepts: ReturnType<typeof checkerOf>;
beforeAll(async () => {
  schema = await schemaIn(PROJECT_ROOT);
  accepts = checkerOf(schema);
});

test("every field of a resource or a built-in plugin has a description", () => {
  const { definitions, ...lists } = schema;
  const fields = [["", lists], ...Object.entries(definitions)].flatMap(([name, part]) => fieldsOf(part, `${name}: `));
  expect(fields.length).toBeGreaterThan(500);
  const lacking = fields.filter((field) => !field.schema.description).map(({ path }) => path);
  expect(lacking, "describe these in src/cli/schema/descriptions").toEqual([]);
});

test("every description of a plugin belongs to a field that exists", async () => {
  const plugins = await new Plugins([], BUILTIN_PLUGINS).loadAll();
  expect(Object.keys(PLUGIN_DESCRIPTIONS).sort()).toEqual([...plugins.keys()].sort());
  const orphans = [...plugins].flatMap(([name, plugin]) => {
    const { fields, consumer = {}, metadata = {} } = PLUGIN_DESCRIPTIONS[name];
    const sides = [
      [plugin.schema, fields],
      [plugin.consumer?.schema, consumer],
      [plugin.metadataSchema, metadata],
    ];
    return sides.flatMap(([side, texts]) => {
      const used = new Set(side ? fieldsOf(described(side)).map(({ path }) => keyFor(path, texts)) : []);
      return Object.keys(texts)
        .filter((key) => !used.has(key))
        .map((key) => `${name}: ${key}`);
    });
  });
  expect(orphans).toEqual([]);
});

test("no description is in the Worker", async () => {
  expect(await bundleWorker("src/index.ts")).not.toContain(PLUGIN_DESCRIPTIONS.cors.about);
});

const route = (fields) => `routes: [{uri: /a, upstream: {nodes: {"a.example.com:80": 1}}, ${fields}}]`;

test.each([
  [true, route("labels: {version: 1.10}, name: 404")],
  [
    true,
    route('timeout: {connect: 1, send: 1, read: 1}, plugins: {ip-restriction: {whitelist: ["${{NET:=10.0.0.0/8}}"]}}'),
  ],
  [true, route("plugins: {proxy-rewrite: {host: $ENV://HOST}, limit-req: {_meta: {disable: true}}}")],
  [true, "x-anything: [1]\nroutes: []\nservices:\nssls: []"],
  [true, "consumers: [{username: ada}, {id: ada/credentials/one, plugins: {key-auth: {key: 12345}}}]"],
  [true, "plugin_metadata: [{id: batch-requests, max_pipeline_items: 50}]"],
  [false, "routs: []"],
  [false, "routes: [{plugins: {}}]"],
  [false, route("upstrem_id: web")],
  [false, route("methods: [FETCH]")],
  [false, route("priority: high")],
  [false, route("plugins: {limit-cont: {}}")],
  [false, route("plugins: {limit-req: {rate: 1}}")],
  [false, route("plugins: {traffic-split: {rules: [{weighted_upstreams: [{upstream: {nodes: {}, typ: ewma}}]}]}}")],
  [false, "consumers: [{username: ada, plugins: {key-auth: {}}}]"],
  [false, "plugin_metadata: [{id: batch-requests, max_pipeline_items: many}]"],
])("the schema and validate agree that it is %s that this is valid: %s", async (isValid, text) => {
  const { code } = await pulsegate("validate a.yaml", { files: { "a.yaml": text } });
  expect({ schema: accepts(parse(text)), validate: code === 0 }).toEqual({ schema: isValid, validate: isValid });
});

test("a new project's file names its schema, which is kept fresh unless it is someone else's", async () => {
  const cwd = temporaryDirectory({ "pulsegate.yaml": "routes: []" });
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  await addSchemaFile(cwd, new Map());
  const [, name] = /^# yaml-language-server: \$schema=(.*)\nroutes/.exec(read("pulsegate.yaml"));
  const plugins = await new Plugins([], BUILTIN_PLUGINS).loadAll();
  await refreshSchemaFile(cwd, plugins);
  expect(JSON.parse(read(name))).toEqual(schema);

  writeFileSync(join(cwd, name), "{}");
  await refreshSchemaFile(cwd, plugins);
  expect(read(name)).toBe("{}");
});

test("a project's own plugins are in it, with what zod's describe says", async () => {
  const cwd = temporaryDirectory({
    "package.json": '{"dependencies": {"pulsegate": "*"}}',
    "src/plugins.ts": `import * as z from "zod";
      const tree = z.strictObject({ get branches() { return z.array(tree).optional(); } });
      const schema = z.object({ max_age: z.int().describe("In years."), tree: tree.optional() }).describe("Grows.");
      export default [{ name: "cors", priority: 1, schema, create: () => ({}) }];`,
  });
  symlinkSync(join(PROJECT_ROOT, "node_modules"), join(cwd, "node_modules"));
  const own = await schemaIn(cwd);
  expect(own.definitions.plugins.properties.cors.description).toBe("Grows.");
  expect(own.definitions["plugin.cors"].properties.max_age.description).toBe("In years.");
  const check = checkerOf(own);
  const withTree = (leaf) => check(parse(route(`plugins: {cors: {max_age: 1, tree: {branches: [${leaf}]}}}`)));
  expect([withTree("{}"), withTree("{twigs: 1}")]).toEqual([true, false]);
});
