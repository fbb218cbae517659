import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { useBench } from "../support.ts";

const { gateway, origin, route, objection } = useBench();

async function send(config, body, headers = {}) {
  const path = await route({ "request-validation": config });
  const reply = await gateway.raw(path, { method: "POST", body, headers });
  return [reply.status, reply.status === 200 ? "passed" : String(reply.body)];
}

const PASSED = [200, "passed"];
const refused = (text) => [400, expect.stringContaining(text)];
const ORDER = {
  type: "object",
  required: ["id"],
  properties: {
    id: { type: "integer" },
    role: { enum: ["user"] },
    price: { type: "number", maximum: 100 },
    constructor: { type: "string" },
    tags: { type: "array", uniqueItems: true, items: { $ref: "#/definitions/tag" } },
    password: { type: "string", minLength: 3 },
    note: { default: "none" },
  },
  definitions: { tag: { type: "string", pattern: "^[a-z0-9]+$" } },
};

describe("a JSON body", () => {
  test("reaches the node byte for byte, with long numbers intact and no default added", async () => {
    const body =
      '{ "id": 12345678901234567890123, "price": 0.1234567890123456789, "text": "a:b\\":", "password": "abc" }';
    expect(await send({ body_schema: ORDER }, body)).toEqual(PASSED);
    expect(String(origin.requests[0].body)).toBe(body);
  });

  test.for([
    ["{}", 'property "id" is required'],
    ['{"id":"1"}', "/id: "],
    ['{"id":1,"tags":["ok","Not ok"]}', "/tags/1: "],
    ['{"id":1,"password":"a"}', "/password: "],
    ['{"id":1,', "not valid JSON"],
    ['{"id":1,"role":"admin","role":"user"}', "same key twice"],
    ['{"id":1,"a":[{"x":1,"\\u0078":2}]}', "same key twice"],
    ['{"id":1,"role":"user","Role":"admin"}', "different letter case"],
    ['{"id":1,"password":"abc","paſſword":"a"}', "different letter case"],
    ['{"id":1.00000000000000000001}', "too many digits"],
    ['{"id":1,"price":100.00000000000000000001}', "too many digits"],
    ['{"id":1e999}', "too many digits"],
    [`{"id":1,"a":${"[".repeat(5000)}${"]".repeat(5000)}}`, "nested"],
    [JSON.stringify({ id: 1, tags: Array.from({ length: 50_000 }, (_, index) => `${index}`) }), "too long"],
  ])("is refused with its reason (%#)", async ([body, reason]) => {
    expect(await send({ body_schema: ORDER }, body)).toEqual(refused(reason));
    expect(origin.requests).toEqual([]);
  });

  test.for([
    [gzipSync('{"id":1}'), { "content-encoding": "gzip" }],
    ['{"id":1}', { "content-type": "application/json; charset=utf-7" }],
    ['{"id":1}', { "content-type": "application/x-www-form-urlencoded+json" }],
    ['{"id":1}', { "content-type": ["application/json", "application/x-www-form-urlencoded"] }],
  ])("that the node could read in another way is refused (%#)", async ([body, headers]) => {
    expect((await send({ body_schema: ORDER }, body, headers))[0]).toBe(400);
  });

  test("that is missing or too large gets the configured refusal", async () => {
    const config = { body_schema: ORDER, max_req_body_size: 10, rejected_code: 422, rejected_msg: "no" };
    expect(await send(config, undefined)).toEqual([422, "no"]);
    expect(await send(config, '{"id":1234567}')).toEqual([422, "no"]);
  });

  test.for([
    [{ pattern: "^(a+)+$" }, JSON.stringify(`${"a".repeat(200)}!`)],
    [{ patternProperties: { "^(a+)+$": true }, additionalProperties: false }, `{"${"a".repeat(200)}!":1}`],
  ])("cannot hang the patterns of %j", async ([body_schema, body]) => {
    expect((await send({ body_schema }, body))[0]).toBe(400);
  });

  test.for([
    [{ additionalProperties: false }, '{"extra":1}', "/extra: is not allowed"],
    [{ properties: { a: { anyOf: [{ type: "string" }, { type: "null" }] } } }, '{"a":1}', "does not match any"],
    [{ additionalProperties: { type: "number" } }, '{"\\ud800":1}', "not valid Unicode"],
    [{ multipleOf: 2 }, "9007199254740993", "too many digits"],
    [{ dependencies: { type: { $ref: "#/$defs/b" } }, $defs: { b: { required: ["b"] } } }, '{"type":1}', '"b" is req'],
    [{ $ref: "#/components/a", components: { a: { pattern: "(?i)^a$" } } }, '"b"', "pattern"],
  ])("is refused by %j", async ([body_schema, body, reason]) => {
    expect(await send({ body_schema }, body)).toEqual(refused(reason));
  });

  test("may have keys that differ in case, when the schema names both or neither", async () => {
    const body_schema = { properties: { id: true, ID: true } };
    expect(await send({ body_schema }, '{"id":1,"ID":2,"tag":1,"Tag":2}')).toEqual(PASSED);
  });

  test("is held to an exclusive bound as draft 4 writes it", async () => {
    const body_schema = { minimum: 5, exclusiveMinimum: true };
    expect([(await send({ body_schema }, "5"))[0], (await send({ body_schema }, "6"))[0]]).toEqual([400, 200]);
  });
});

describe("the cost of a check", () => {
  const list = (length, item) => JSON.stringify(Array.from({ length }, (_, index) => item(index)));
  const record = (length) => Object.fromEntries(Array.from({ length }, (_, index) => [`k${index}`, 0]));

  test("does not double with each level of a recursive schema", async () => {
    const oneOf = ["and", "or"].map((op) => ({ properties: { arg: { $ref: "#" }, op: { const: op } } }));
    const nested = (depth) => `${'{"op":"or","arg":'.repeat(depth)}{"op":"or"}${"}".repeat(depth)}`;
    expect(await send({ body_schema: { oneOf } }, nested(8))).toEqual(PASSED);
    expect(await send({ body_schema: { oneOf } }, nested(60))).toEqual(refused("too costly"));
  });

  test("does not grow with the square of a number's length", async () => {
    expect(await send({ body_schema: {} }, `0.1${"0".repeat(2_000_000)}1`)).toEqual(PASSED);
  });

  test("counts the size of the items that must be unique, and no other list", async () => {
    const orders = list(3000, (id) => ({ ...record(40), id, tags: ["a", "b"] }));
    expect(await send({ body_schema: { uniqueItems: true } }, orders)).toEqual(refused("too long"));
    expect(await send({ body_schema: { items: { properties: { tags: { uniqueItems: true } } } } }, orders)).toEqual(
      PASSED,
    );
    expect(
      await send(
        { body_schema: { uniqueItems: true } },
        list(3000, () => crypto.randomUUID()),
      ),
    ).toEqual(PASSED);
  });

  test("draws on the memory budget for the faults that could pile up", async () => {
    const wide = JSON.stringify({ a: record(200_000) });
    expect((await send({ body_schema: { properties: { a: { additionalProperties: false } } } }, wide))[0]).toBe(503);
    expect(await send({ body_schema: { required: ["a"] } }, wide)).toEqual(PASSED);
  });
});

test.for([
  ["user=a+b&tag=1&tag=2&flag", 200],
  ["user=a+b&user=root", 400],
  ["user=a+b&%75ser=root", 400],
  ["tag=1&tag=2", 400],
])("the form %s gets %i", async ([body, status]) => {
  const properties = { user: { const: "a b" }, tag: { type: "array" }, flag: { const: true } };
  const headers = { "content-type": "Application/X-WWW-Form-Urlencoded; charset=UTF-8" };
  expect((await send({ body_schema: { required: ["user"], properties } }, body, headers))[0]).toBe(status);
});

describe("headers", () => {
  const header_schema = {
    required: ["User-Agent"],
    properties: { "User-Agent": { pattern: "^curl/" }, "X-Role": { enum: ["user"] } },
    patternProperties: { "^X-Limit-": { pattern: "^\\d+$" } },
  };

  test.for([
    [{ "user-agent": "curl/8" }, 200],
    [{ "user-agent": "wget" }, 400],
    [{}, 400],
    [{ "user-agent": "curl/8", "x-limit-rows": "all" }, 400],
    [{ "user-agent": "curl/8", x_role: "admin" }, 400],
  ])("%j get %i, whatever their case in the schema", async ([headers, status]) => {
    expect((await send({ header_schema }, undefined, headers))[0]).toBe(status);
  });

  test("reach the node only in the spelling that was checked", async () => {
    await send({ header_schema }, undefined, { "user-agent": "curl/8", "x-role": "user", x_role: "admin" });
    expect(origin.requests[0].headers).toMatchObject({ "x-role": "user" });
    expect(origin.requests[0].headers).not.toHaveProperty("x_role");
  });
});

test.for([
  [{}, "needs header_schema or body_schema"],
  [{ body_schema: { type: "test" } }, "type"],
  [{ body_schema: { required: "id" } }, "required"],
  [{ body_schema: { properties: { a: { minLength: "1" } } } }, "properties"],
  [{ body_schema: { items: { pattern: "(" } } }, "items"],
  [{ body_schema: { properties: { a: { $ref: "https://schemas.test/a" } } } }, "no other is fetched"],
  [{ body_schema: { $ref: "#" } }, "circle"],
  [{ body_schema: { properties: { a: { allOf: [{ $ref: "#/properties/a" }] } } } }, "circle"],
])("%j is refused at the write", async ([config, reason]) => {
  expect(await objection({ "request-validation": config })).toContain(reason);
});

test.for([
  [{ requried: ["id"] }, ["body_schema.requried: is no keyword"]],
  [{ items: { format: "emial" } }, ["body_schema.items.format: is no format"]],
  [{ items: { $ref: "#/$defs/a", maxLength: 1 }, $defs: { a: {} } }, ["items.maxLength: has no effect beside $ref"]],
  [{ title: "a", "x-own": 1, example: { id: 1, required: true }, items: { example: { id: 1, pattern: "(" } } }, []],
])("%j is accepted with the warnings %j", async ([body_schema, expected]) => {
  const plugins = { "request-validation": { body_schema } };
  const { warnings = [] } = await gateway.put("routes/warned", { uri: "/warned", plugins, status: 0 });
  expect(warnings).toEqual(expected.map((text) => expect.stringContaining(text)));
});
