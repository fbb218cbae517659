import { randomBytes } from "node:crypto";
import { beforeEach, expect, test } from "vitest";
import { honoHandler, startLambda } from "../../examples/stand-ins/index.ts";
import { useGateway, useServer } from "../support/hooks.ts";
import { IAM, restore } from "./clouds.ts";

const MiB = 1024 * 1024;
const handlers = {
  hono: honoHandler,
  /** Returns whatever the request's body says. */
  parrot: ({ body }) => JSON.parse(body),
  quiet: () => undefined,
  "quiet:live": () => "the alias",
  thrower: () => {
    throw new Error("a detail of the code");
  },
};

const gateway = useGateway();
const lambda = useServer(() => startLambda({ authorization: { iam: IAM }, handlers }));

// The service is left at its default, execute-api: an Invoke call must be signed for lambda all the same.
const { service: _service, ...iam } = IAM;
const route = (invoke, uri = "/fn/*") =>
  gateway.put("routes/1", {
    uri,
    plugins: { "aws-lambda": { function_uri: lambda.namedUrl, authorization: { iam }, invoke, timeout: 20_000 } },
  });
const returning = (result) =>
  gateway.raw("/fn/", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(result),
  });

beforeEach(() => restore(lambda));

test("the request becomes a payload 2.0 event", async () => {
  await route({ function_name: "quiet" });
  const headers = {
    host: "api.example.com",
    cookie: "a=1; b=2",
    "content-type": "text/plain",
    authorization: "Bearer mine",
    "cf-connecting-ip": "203.0.113.7",
  };
  await gateway.raw("/fn/a%20b?x=1&x=2&y=%C3%A9", { method: "PUT", headers, body: "héllo" });
  const { event } = lambda.executions.at(-1);
  expect(event).toMatchObject({
    version: "2.0",
    routeKey: "$default",
    rawPath: "/a%20b",
    rawQueryString: "x=1&x=2&y=%C3%A9",
    queryStringParameters: { x: "1,2", y: "é" },
    cookies: ["a=1", "b=2"],
    headers: { host: "api.example.com", authorization: "Bearer mine" },
    requestContext: { domainName: "api.example.com", http: { method: "PUT", path: "/a%20b", sourceIp: "203.0.113.7" } },
    body: "héllo",
    isBase64Encoded: false,
  });
  expect(event.headers).not.toHaveProperty("cookie");
  expect(JSON.stringify(event)).not.toContain(IAM.accesskey);
});

test("a route without a tail gives the event its own path", async () => {
  await route({ function_name: "hono" }, "/orders");
  expect(await (await gateway.fetch("/orders?a=1&a=2")).json()).toMatchObject({
    name: "hono",
    path: "/orders",
    query: { a: ["1", "2"] },
  });
});

test("a Hono app gets and sets cookies, and echoes binary bytes", async () => {
  await route({ function_name: "hono" });
  const reply = await gateway.fetch("/fn/cookies", { headers: { cookie: "a=1; b=2" } });
  expect([await reply.json(), reply.headers.getSetCookie().length]).toEqual([{ received: { a: "1", b: "2" } }, 2]);

  const body = randomBytes(100_000);
  for (const type of ["application/octet-stream", "text/plain"]) {
    expect(
      (await gateway.raw("/fn/bytes", { method: "POST", headers: { "content-type": type }, body })).body.equals(body),
    ).toBe(true);
  }
});

test.each([[{ hello: "world" }], ["text"], [[1, 2]], [null]])(
  "the result %j, having no statusCode, is a 200 JSON body",
  async (result) => {
    await route({ function_name: "parrot" });
    const reply = await returning(result);
    expect([reply.status, reply.headers["content-type"], JSON.parse(reply.body.toString())]).toEqual([
      200,
      "application/json",
      result,
    ]);
  },
);

test("a result's status and headers are used, but not its framing", async () => {
  await route({ function_name: "parrot" });
  const reply = await returning({
    statusCode: 201,
    headers: { "X-Count": 3, "Content-Length": "1", "Transfer-Encoding": "chunked" },
    body: "created",
  });
  expect(reply).toMatchObject({
    status: 201,
    headers: { "x-count": "3", "content-length": "7" },
    body: Buffer.from("created"),
  });
  expect((await returning({ statusCode: 204, body: "ignored" })).status).toBe(204);
});

test.each([{ statusCode: 99 }, { statusCode: "many" }, { statusCode: 200, headers: { "x-a": "b\r\nx-c: d" } }])(
  "the result %j gives 502",
  async (result) => {
    await route({ function_name: "parrot" });
    expect((await returning(result)).status).toBe(502);
  },
);

test("a qualifier or an ARN picks the version", async () => {
  for (const invoke of [
    { function_name: "quiet", qualifier: "live" },
    { function_name: "arn:aws:lambda:eu-west-1:123456789012:function:quiet:live" },
  ]) {
    await route(invoke);
    expect(await (await gateway.fetch("/fn/")).json()).toBe("the alias");
  }
});

test("Event answers 202, and a client cannot change the type", async () => {
  await route({ function_name: "quiet", type: "Event" });
  const reply = await gateway.fetch("/fn/", { headers: { "x-amz-invocation-type": "RequestResponse" } });
  expect([reply.status, await reply.text(), lambda.executions.at(-1).type]).toEqual([202, "", "Event"]);
});

test.each(["thrower", "absent"])("function %s gives 502 and keeps Lambda's text from the client", async (name) => {
  await route({ function_name: name });
  const reply = await gateway.fetch("/fn/");
  expect([reply.status, await reply.json(), lambda.invocations.length]).toEqual([
    502,
    { error_msg: "the function failed" },
    1,
  ]);
  await expect.poll(() => gateway.logs.join("\n")).toContain(`"function":"${name}"`);
});

test("a function that throws counts against its node, though 502 is not in the passive list", async () => {
  const node = (name, priority) => ({
    weight: 1,
    priority,
    function: {
      "aws-lambda": { function_uri: lambda.namedUrl, authorization: { iam }, invoke: { function_name: name } },
    },
  });
  await gateway.put("routes/1", {
    uri: "/fn/*",
    upstream: {
      nodes: [node("thrower", 1), node("hono", 0)],
      checks: { passive: { fail_timeout: 600, unhealthy: { http_failures: 2 } } },
    },
  });
  const statuses = [];
  for (let sent = 0; sent < 3; sent++) statuses.push((await gateway.fetch("/fn/")).status);
  expect(statuses).toEqual([502, 502, 200]);
});

test("throttling reaches the client as 429", async () => {
  await route({ function_name: "quiet" });
  await lambda.setMode(429);
  expect((await gateway.fetch("/fn/")).status).toBe(429);
});

test.each([
  ["RequestResponse", 4 * MiB, 200],
  ["RequestResponse", 4.6 * MiB, 413],
  ["Event", 0.8 * MiB, 413],
])("%s with %i binary bytes gives %i", async (type, size, status) => {
  await route({ function_name: "quiet", type });
  const reply = await gateway.fetch("/fn/", { method: "POST", body: Buffer.alloc(Math.floor(size)) });
  expect([reply.status, lambda.invocations.length]).toEqual([status, status === 200 ? 1 : 0]);
});

test("a declared length past Lambda's limit gives 413 before the body is read", async () => {
  await route({ function_name: "quiet" });
  const reply = await gateway.raw("/fn/", { method: "POST", headers: { "content-length": 7 * MiB }, body: "start" });
  expect([reply.status, lambda.invocations.length]).toEqual([413, 0]);
});

test("invoke needs IAM, and names the regional endpoint when there is no function_uri", async () => {
  const put = (lambdaConfig) =>
    gateway.admin("PUT", "upstreams/1", {
      nodes: [{ weight: 1, function: { "aws-lambda": lambdaConfig } }],
      checks: { passive: {} },
    });
  expect((await put({ invoke: { function_name: "f" } })).body.error_msg).toContain("needs authorization.iam");
  expect((await put({ invoke: { function_name: "f" }, authorization: { iam } })).status).toBe(201);
  expect((await gateway.control("GET", "upstreams/1")).body.nodes[0].id).toBe(
    "https://lambda.eu-west-1.amazonaws.com/2015-03-31/functions/f/invocations",
  );
});
