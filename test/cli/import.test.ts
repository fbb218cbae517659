import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { temporaryDirectory } from "../support/project.ts";
import { envFor, pulsegate } from "./run.ts";

const SHOP = readFileSync(join(import.meta.dirname, "../fixtures/shop.openapi.yaml"), "utf8");
const origin = useOrigin();

async function imported(document, options = {}) {
  const result = await pulsegate("import api.yaml", { files: { "api.yaml": document }, ...options });
  return { ...result, ...parse(result.stdout) };
}

const taking = (schema) => ({
  openapi: "3.1.0",
  info: { title: "t", version: "1" },
  paths: { "/a": { post: { requestBody: { required: true, content: { "application/json": { schema } } } } } },
});
const bodySchemaIn = ({ routes }) => routes[0].plugins["request-validation"].body_schema;

test("makes a route of each operation, and lists what it could not carry over", async () => {
  const { code, routes, upstreams, stderr } = await imported(SHOP);
  expect(code).toBe(0);
  expect(upstreams).toEqual([{ id: "api-example-com", scheme: "http", nodes: { "api.example.com:8080": 1 } }]);
  expect(routes.map(({ id, methods, uri }) => `${id} ${methods} ${uri}`)).toEqual([
    "listOrders GET /v1/orders",
    "placeOrder POST /v1/orders",
    "getOrder GET /v1/orders/:order_id",
    "changeOrder PATCH /v1/orders/:order_id",
    "printOrder GET /v1/orders/:order_id",
    "getBill GET /v1/orders/:order_id/bill",
    "get-orders-order-id-attachment GET /v1/orders/:order_id/:attachment",
  ]);
  expect(stderr).not.toContain("warning");
  for (const omission of [
    "staging.example.com",
    "TRACE /orders",
    "query parameter limit",
    "add key-auth",
    "application/xml",
  ])
    expect(stderr).toContain(omission);
});

test("puts OpenAPI 3.0's schemas into JSON Schema, and keeps one that contains itself finite", async () => {
  const { routes } = await imported(SHOP);
  const order = { $ref: "#/definitions/Order" };
  expect(routes[1].plugins["request-validation"]).toEqual({
    header_schema: {
      type: "object",
      required: ["x-till"],
      properties: { "x-till": { type: "string", pattern: "^[+-]?\\d+$" } },
    },
    body_schema: {
      allOf: [order],
      definitions: {
        Order: {
          type: "object",
          required: ["cups"],
          properties: {
            id: { type: "string" },
            cups: { type: "integer", exclusiveMinimum: 0 },
            note: { type: ["string", "null"] },
            extras: { type: "array", items: order },
          },
        },
      },
    },
  });
});

test.each([
  ["JSON", JSON.stringify(parse(SHOP.replace("1.10", '"1.10"')))],
  ["UTF-16", Buffer.from(`\uFEFF${SHOP.replaceAll("\n", "\r\n")}`, "utf16le")],
])("reads the same document in %s", async (_, document) => {
  expect((await imported(document)).output).toBe((await imported(SHOP)).output);
});

test.each([
  [
    { prefixItems: [{ type: "string" }], items: false },
    { items: [{ type: "string" }], additionalItems: false },
  ],
  [{ dependentRequired: { a: ["b"] } }, { dependencies: { a: ["b"] } }],
  [{ oneOf: [{ type: "string" }, { type: "null" }] }, { oneOf: [{ type: "string" }, { type: "null" }] }],
  [{ oneOf: [{ pattern: "(" }, { minLength: 1 }] }, { allOf: [{ anyOf: [{}, { minLength: 1 }] }] }],
  [{ type: "object", not: { unevaluatedProperties: false } }, { type: "object" }],
  [{ type: "string", enum: ["$ENV://TOKEN"] }, { type: "string" }],
])("what it makes of %j refuses no valid body", async (schema, converted) => {
  expect(bodySchemaIn(await imported(taking(schema)))).toEqual(converted);
});

test("follows a reference to a file beside the document, and to nothing else", async () => {
  const cwd = temporaryDirectory({
    "private.yaml": "enum: [hunter2]",
    "my api/parts/name.yaml": `Name: {properties: {first: {$ref: "first.yaml"}, far: {$ref: "${origin.url}/b"}}}`,
    "my api/parts/first.yaml": "type: string",
  });
  const anyOf = [{ $ref: "parts/name.yaml#/Name" }, { $ref: `${origin.url}/a` }, { $ref: "../private.yaml" }];
  const result = await imported(taking({ anyOf }), { cwd: join(cwd, "my api") });
  expect(bodySchemaIn(result)).toEqual({ anyOf: [{ properties: { first: { type: "string" }, far: {} } }, {}, {}] });
  expect(result.stderr).toContain(`the schema at ${origin.url}/a`);
  expect(origin.requests).toEqual([]);
});

test("a document that breaks a rule is imported with a warning", async () => {
  const { code, stderr } = await imported({ ...taking({}), info: {} });
  expect([code, stderr]).toEqual([0, expect.stringMatching(/not valid OpenAPI.*title.*backend.example.com/s)]);
});

test.each([
  ["", "not an OpenAPI 3 document"],
  ["swagger: '2.0'", "Swagger 2"],
  ["openapi: 3.0.0\npaths: {", "api.yaml:2: not valid YAML"],
  [{ ...taking({}), paths: {} }, "no operation"],
  [taking({ $ref: "#/components/schemas/Lost" }), "#/components/schemas/Lost"],
  [taking({ $ref: "lost.yaml" }), "Cannot read lost.yaml"],
])("refuses %j", async (document, message) => {
  const { code, stdout, stderr } = await imported(document);
  expect({ code, stdout, stderr }).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
  expect(stderr).not.toMatch(/^\s+at /m);
});

describe("the imported configuration, on a gateway", () => {
  const gateway = useGateway();
  const node = useOrigin();
  const JSON_BODY = { "content-type": "application/json" };
  const FROM_TILL = { ...JSON_BODY, "x-till": "3" };

  beforeAll(async () => {
    const cwd = mkdtempSync(join(tmpdir(), "pulsegate-import-"));
    const { stdout } = await imported(SHOP.replace("api.example.com:8080", node.node), { cwd });
    const { code, output } = await pulsegate("sync a.yaml", { cwd, files: { "a.yaml": stdout }, env: envFor(gateway) });
    rmSync(cwd, { recursive: true });
    expect(code, output).toBe(0);
  });

  test.each([
    [200, "POST", "/v1/orders", FROM_TILL, '{"cups": 1, "note": null, "extras": [{"cups": 2}]}'],
    [400, "POST", "/v1/orders", FROM_TILL, '{"cups": 1, "extras": [{"cups": 0}]}'],
    [400, "POST", "/v1/orders", FROM_TILL, undefined],
    [400, "POST", "/v1/orders", { ...JSON_BODY, "x-till": "left" }, '{"cups": 1}'],
    [200, "PATCH", "/v1/orders/7", {}, undefined],
    [200, "PATCH", "/v1/orders/7", { "content-type": "application/xml" }, "<note/>"],
    [400, "PATCH", "/v1/orders/7", JSON_BODY, '{"note": 5}'],
    [404, "DELETE", "/v1/orders/7", {}, undefined],
  ])("answers %i to %s %s %j %s", async (status, method, path, headers, body) => {
    expect((await gateway.fetch(path, { method, headers, body })).status).toBe(status);
  });

  test.each([
    ["/v1/orders/7", "getOrder"],
    ["/v1/orders/7.pdf", "printOrder"],
    ["/v1/orders/7/bill", "getBill"],
    ["/v1/orders/7/photo", "get-orders-order-id-attachment"],
  ])("gives %s to the operation that OpenAPI would", async (url, id) => {
    expect((await gateway.admin("POST", "explain", { url })).body.route.id).toBe(id);
  });
});

test.each([
  ["minimum", "0"],
  ["maximum", null],
  ["maxLength", "n/a"],
  ["uniqueItems", "yes"],
  ["type", "String"],
])("a %s of %j is left out, and the rest of the check is kept", async (keyword, value) => {
  const result = await imported(taking({ required: ["cups"], properties: { cups: { [keyword]: value } } }));
  expect(bodySchemaIn(result)).toEqual({ required: ["cups"], properties: { cups: {} } });
  expect(result.stderr).toContain(`a schema's ${keyword}, which the gateway does not accept`);
});

test("an unquoted null in a list of types is the type null", async () => {
  expect(bodySchemaIn(await imported(taking({ type: ["object", null] })))).toEqual({ type: ["object", "null"] });
});

test("unquoted text keeps its spelling, and a number stays one", async () => {
  const { routes, stderr } = await imported(`openapi: 3.1.0
info: {title: t, version: 1.10}
servers: [{url: "https://a.example.com/v{v}", variables: {v: {default: 1.10}}}]
paths:
  /a:
    post:
      operationId: 取得
      parameters:
        - {name: X-Version, in: header, schema: {type: string, enum: [1.10, 2.0]}}
        - {name: X-Scale, in: header, schema: {type: number, enum: [1.0, 2.5]}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              properties:
                code: {type: [string, "null"], enum: [007, True, null]}
                size: {type: number, const: 1.50}
                version: false
                fixed: {const: {version: 2}}
`);
  expect(routes).toMatchObject([{ id: "post-a", name: "取得", uri: "/v1.10/a" }]);
  expect(routes[0].plugins["request-validation"].header_schema.properties).toEqual({
    "x-version": { enum: ["1.10", "2.0"] },
    "x-scale": { type: "string", pattern: expect.any(String) },
  });
  expect(bodySchemaIn({ routes }).properties).toEqual({
    code: { type: ["string", "null"], enum: ["007", "True", null] },
    size: { type: "number", const: 1.5 },
    version: false,
    fixed: { const: { version: 2 } },
  });
  expect(stderr).toContain("the choices of the header x-scale");
});
