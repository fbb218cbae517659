import { randomBytes } from "node:crypto";
import express from "express";
import serverless from "serverless-http";
import { beforeEach, describe, expect, test } from "vitest";
import { honoHandler, startLambda } from "../../examples/stand-ins/index.ts";
import { useGateway, useServer } from "../support/hooks.ts";
import { IAM, inOrder, logged, startProbing } from "./clouds.ts";

/** Answers as the example Hono app does. */
const app = express()
  .use(express.raw({ type: () => true, limit: "1mb" }))
  .get("/cookies", ({ headers }, response) => {
    const received = Object.fromEntries(headers.cookie.split("; ").map((pair) => pair.split("=")));
    response.cookie("theme", "dark").cookie("visit", "1", { maxAge: 3_600_000 }).json({ received });
  })
  .post("/bytes", ({ body }, response) => response.type("application/octet-stream").send(body))
  .use(({ method, path, query, body }, response) => {
    const lists = Object.entries(query).map(([name, values]) => [name, [values].flat()]);
    response.json({ method, path, query: Object.fromEntries(lists), body: body?.toString() ?? "" });
  });

const handlers = {
  hono: honoHandler,
  express: serverless(app, { binary: ["application/octet-stream"] }),
  parrot: ({ body }) => JSON.parse(body),
  thrower: () => {
    throw new TypeError("a detail of the code");
  },
};
const gateway = useGateway();
const lambda = useServer(() => startLambda({ authorization: { iam: IAM }, handlers }));

const invoking = (function_name, payload) => ({
  "aws-lambda": {
    function_uri: lambda.namedUrl,
    authorization: { iam: IAM },
    invoke: { function_name, payload },
    timeout: 20_000,
  },
});
const route = (name, payload) => gateway.put("routes/1", { uri: "/fn/*", plugins: invoking(name, payload) });
const returning = (result) =>
  gateway.fetch("/fn/", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(result),
  });

describe.each(["2.0", "1.0", "alb"])("payload %s", (payload) => {
  describe.each(["express", "hono"])("with %s", (name) => {
    beforeEach(() => route(name, payload));

    test("carries the method, the path, repeated query keys and text", async () => {
      const init = { method: "PUT", headers: { "content-type": "text/plain" }, body: "héllo" };
      const reply = await gateway.fetch("/fn/orders/7?a=1&a=2&a=1&b=x%26y+z&c=%C3%A9%2525&d", init);
      expect(await reply.json()).toMatchObject({
        method: "PUT",
        path: "/orders/7",
        query: { a: ["1", "2", "1"], b: ["x&y z"], c: ["é%25"], d: [""] },
        body: "héllo",
      });
    });

    test("carries binary bodies both ways", async () => {
      const body = randomBytes(100_000);
      const reply = await gateway.raw("/fn/bytes", { method: "POST", headers: { "content-type": "image/png" }, body });
      expect(reply.body.equals(body)).toBe(true);
    });

    test("carries cookies both ways", async () => {
      const reply = await gateway.fetch("/fn/cookies", { headers: { cookie: "a=1; b=2" } });
      expect([await reply.json(), reply.headers.getSetCookie()]).toEqual([
        { received: { a: "1", b: "2" } },
        [expect.stringMatching(/^theme=dark/), expect.stringMatching(/^visit=1.*Expires=\w+, /)],
      ]);
    });
  });

  test("serves probes of both", async () => {
    const nodes = inOrder(invoking("express", payload), invoking("hono", payload));
    const probing = await startProbing(gateway, { nodes });
    const outcomes = async () => (await probing.nodes()).map((node) => node.last_probe?.counted_as);
    await expect.poll(outcomes).toEqual(["success", "success"]);
    await probing.stop();
  });

  test("merges multiValueHeaders, headers and cookies, and sends a line found in two once", async () => {
    await route("parrot", payload);
    const { headers } = await returning({
      statusCode: 200,
      multiValueHeaders: { "Set-Cookie": ["a=1", "b=2"], "X-List": ["p", "q"], "x-both": ["m"], "x-none": null },
      headers: { "set-cookie": "b=2", "x-list": "p, q", "X-Both": "s" },
      cookies: ["a=1", "c=3"],
    });
    expect([headers.getSetCookie(), headers.get("x-list"), headers.get("x-both")]).toEqual([
      ["a=1", "b=2", "c=3"],
      "p, q",
      "m, s",
    ]);
  });

  test.each([
    [{ headers: { "x-list": "p" }, multiValueHeaders: [] }, "p"],
    [{ headers: [], multiValueHeaders: { "x-list": [null, "p"] } }, "p"],
    [{ headers: { "x-list": "p,q" }, multiValueHeaders: { "x-list": ["p", "q"] } }, "p, q"],
  ])("reads the headers of %j", async (result, line) => {
    await route("parrot", payload);
    const { status, headers } = await returning({ statusCode: 200, ...result });
    expect([status, headers.get("x-list")]).toEqual([200, line]);
  });
});

test.each([
  [
    "1.0",
    {
      httpMethod: "GET",
      path: "/a%20b",
      resource: "/{proxy+}",
      pathParameters: { proxy: "a%20b" },
      body: null,
      headers: { cookie: "a=1" },
      multiValueHeaders: { cookie: ["a=1"] },
      queryStringParameters: { x: "é" },
      multiValueQueryStringParameters: { x: ["1", "é"] },
      requestContext: { httpMethod: "GET", identity: { sourceIp: "127.0.0.1" } },
    },
  ],
  [
    "alb",
    {
      httpMethod: "GET",
      path: "/a%20b",
      body: "",
      headers: { "x-forwarded-for": "127.0.0.1" },
      multiValueHeaders: { cookie: ["a=1"] },
      queryStringParameters: { x: "%C3%A9" },
      multiValueQueryStringParameters: { x: ["1", "%C3%A9"] },
      requestContext: { elb: { targetGroupArn: expect.stringMatching(/^arn:/) } },
    },
  ],
])("a %s event has AWS's shape", async (payload, event) => {
  await route("hono", payload);
  await gateway.fetch("/fn/a%20b?x=1&x=%C3%A9", { headers: { cookie: "a=1" } });
  expect(lambda.executions.at(-1).event).toMatchObject(event);
});

test.each(["1.0", "alb"])("payload %s infers nothing", async (payload) => {
  await route("parrot", payload);
  for (const result of [{ hello: "world" }, null, { statusCode: 200, body: { not: "text" } }])
    expect((await returning(result)).status).toBe(502);
});

test.each([
  ["thrower", "the function threw TypeError: a detail of the code"],
  ["absent", "Lambda answered 404 ResourceNotFoundException"],
])("the log says why %s failed, and the client sees none of it", async (name, cause) => {
  await route(name);
  const { rawHeaders, body } = await gateway.raw("/fn/");
  await expect
    .poll(() => logged(gateway, `"${name}"`))
    .toMatchObject({ cause, request_id: expect.stringMatching(/^[\w-]{36}$/) });
  expect(`${rawHeaders} ${body}`).not.toMatch(/amz|detail|Exception/i);
});
