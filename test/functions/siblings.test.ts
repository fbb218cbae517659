import { beforeEach, describe, expect, test } from "vitest";
import { startOpenWhisk } from "../../examples/stand-ins/index.ts";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";
import { inOrder, logged, restore, startProbing } from "./clouds.ts";

const TOKEN = "user:hush-pässword";
const BASIC = `Basic ${Buffer.from(TOKEN).toString("base64")}`;
const actions = {
  "guest/parrot": (parameters) => parameters,
  "a@b.c/my tools/say hi": () => ({ body: "hi" }),
  "guest/thrower": () => {
    throw new Error("it broke");
  },
};

const gateway = useGateway();
const whisk = useServer(() => startOpenWhisk({ token: TOKEN, actions }));
const origin = useOrigin();

const onWhisk = (extra = {}) => ({
  openwhisk: {
    api_host: whisk.namedUrl,
    service_token: TOKEN,
    namespace: "guest",
    action: "parrot",
    timeout: 20_000,
    ...extra,
  },
});
const onOpenFunction = (extra = {}) => ({
  openfunction: {
    function_uri: `${origin.namedUrl}/default/sample`,
    authorization: { service_token: TOKEN },
    ...extra,
  },
});
const route = (value) => gateway.put("routes/1", { uri: "/fn/*", ...value });
const post = (value) =>
  gateway.fetch("/fn/x?ignored=1", { method: "PUT", headers: { "x-own": "1" }, body: JSON.stringify(value) });

beforeEach(async () => {
  await restore(whisk);
  origin.behave("echo");
});

describe.each([
  ["a plugin", (plugins) => route({ plugins }), 503],
  ["a node", (plugins) => route({ upstream: { nodes: inOrder(plugins) } }), 502],
])("as %s", (_, use, unusable) => {
  test("openwhisk posts the body alone, and returns the result", async () => {
    await use(onWhisk());
    const reply = await post({ name: "tea" });
    expect([reply.status, reply.headers.get("content-type"), await reply.json()]).toEqual([
      200,
      "application/json",
      { name: "tea" },
    ]);
    const [{ method, url, headers }] = whisk.invocations;
    expect([method, url, headers["x-own"], reply.headers.get("x-openwhisk-activation-id")]).toEqual([
      "POST",
      "/api/v1/namespaces/guest/actions/parrot?blocking=true&result=true&timeout=20000",
      undefined,
      null,
    ]);
  });

  test("an action chooses the status, headers and body", async () => {
    await use(onWhisk());
    const reply = await post({ statusCode: 418, headers: { "x-a": 1, "content-length": 1 }, body: { ok: true } });
    expect([reply.status, reply.headers.get("x-a"), await reply.text()]).toEqual([418, "1", '{"ok":true}\n']);
    for (const result of [{ statusCode: 7 }, { headers: { a: "b\nc" } }])
      expect((await post(result)).status).toBe(unusable);
  });

  test("names are escaped, and result: false gives the activation record", async () => {
    const names = { namespace: "a@b.c", package: "my tools", action: "say hi" };
    await use(onWhisk(names));
    expect(await (await gateway.fetch("/fn/")).text()).toBe("hi");
    await use(onWhisk({ ...names, result: false }));
    expect(await (await gateway.fetch("/fn/")).json()).toMatchObject({ response: { result: { body: "hi" } } });
  });

  test("an action's failure is logged, a reply that is not JSON is refused, and so is a large body", async () => {
    await use(onWhisk({ action: "thrower" }));
    expect((await post({})).status).toBe(502);
    await expect
      .poll(() => logged(gateway, "function_failed"))
      .toMatchObject({ cause: "status 502 it broke", request_id: expect.any(String) });
    origin.behave((_, response) => response.end("<html>"));
    await use(onWhisk({ api_host: origin.namedUrl, max_req_body_size: 10 }));
    expect([(await post({})).status, (await post("x".repeat(20))).status]).toEqual([unusable, 413]);
  });

  test("openfunction forwards the request, with its token in place of the client's", async () => {
    await use(onOpenFunction());
    await gateway.fetch("/fn/a/b?x=1", { headers: { authorization: "Bearer mine" } });
    expect(origin.requests.at(-1)).toMatchObject({ url: "/default/sample/a/b?x=1", headers: { authorization: BASIC } });
    await use(onOpenFunction({ authorization: undefined }));
    await gateway.fetch("/fn/", { headers: { authorization: "Bearer mine" } });
    expect(origin.requests.at(-1).headers.authorization).toBe("Bearer mine");
  });

  test("both tokens are masked", async () => {
    for (const plugins of [onWhisk(), onOpenFunction()]) {
      await use(plugins);
      const { body } = await gateway.admin("GET", "routes/1", undefined, { key: VIEWER_KEY });
      expect(JSON.stringify(body)).toContain('"service_token":"******"');
    }
  });
});

test("probes tell a missing action from one that runs", async () => {
  const probing = await startProbing(gateway, {
    nodes: inOrder(onWhisk({ action: "absent" }), onWhisk(), onOpenFunction()),
  });
  const nodes = async () => (await probing.nodes()).map(({ id, status }) => [id, status]);
  await expect.poll(nodes).toEqual([
    [`${whisk.namedUrl}/api/v1/namespaces/guest/actions/absent`, "unhealthy"],
    [`${whisk.namedUrl}/api/v1/namespaces/guest/actions/parrot`, "healthy"],
    [`${origin.namedUrl}/default/sample`, "healthy"],
  ]);
  await probing.stop();
});

test.each([
  { action: "../other" },
  { package: "a?b" },
  { namespace: "ends " },
  { timeout: 60_001 },
  { service_token: undefined },
])("openwhisk refuses %j", async (fields) => {
  expect((await gateway.admin("PUT", "routes/1", { uri: "/", plugins: onWhisk(fields) })).status).toBe(400);
});

test.each([
  ["aws-lambda", () => ({ function_uri: origin.namedUrl })],
  ["azure-functions", () => ({ function_uri: origin.namedUrl })],
  ["openfunction", () => ({ function_uri: origin.namedUrl })],
  ["openwhisk", () => onWhisk({ api_host: origin.namedUrl, timeout: undefined }).openwhisk],
])("the route's timeout applies to %s unless it has its own", async (name, configure) => {
  origin.behave("hang");
  for (const [own, applied] of [
    [undefined, 150],
    [200, 200],
  ]) {
    gateway.logs.length = 0;
    await route({
      timeout: { connect: 10, send: 10, read: 0.15 },
      plugins: { [name]: { ...configure(), timeout: own } },
    });
    expect((await gateway.fetch("/fn/")).status).toBe(503);
    await expect.poll(() => logged(gateway, "request_failed")?.cause).toContain(`no reply within ${applied} ms`);
  }
});
