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

  test("is held to an exclusive bound as draft 4 writes it", async () => {
    const body_schema = { minimum: 5, exclusiveMinimum: true };
    expect([(await send({ body_schema }, "5"))[0], (await send({ body_schema }, "6"))[0]]).toEqual([400, 200]);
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
  };

  test.for([
    [{ "user-agent": "curl/8" }, 200],
    [{ "user-agent": "wget" }, 400],
    [{}, 400],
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
])("%j is refused at the write", async ([config, reason]) => {
  expect(await objection({ "request-validation": config })).toContain(reason);
});
