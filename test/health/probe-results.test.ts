import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import * as zlib from "node:zlib";
import { describe, expect, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useServer } from "../support/hooks.ts";
import { checkedUpstream, quickProbes, startOrigins, weightsOf } from "./setup.ts";

const gateway = useServer(() => startFaultyGateway());

/** What the first probe of the upstream's first node found. */
async function firstResult(upstream, fields = {}) {
  const active = quickProbes({ always: true, ...fields });
  const { name, call } = await checkedUpstream(gateway, { ...upstream, checks: { active } });
  const lastProbe = async () => (await call("inspect", { name, revision: 0 })).nodes[0]?.lastProbe;
  await expect.poll(async () => (await lastProbe())?.detail).toBeDefined();
  const { outcome, detail } = await lastProbe();
  return [outcome, detail];
}

async function resultOf(behaviour, fields, form = "namedNode") {
  const [origin] = await startOrigins(behaviour);
  return firstResult({ nodes: { [origin[form]]: 1 } }, fields);
}

const azureNode = (origin, authorization?) => ({
  weight: 1,
  function: { "azure-functions": { function_uri: `http://${origin.namedNode}/api`, authorization } },
});

test.for([
  [204, {}, "success"],
  [299, {}, "success"],
  [302, {}, "success"],
  [301, {}, null],
  [204, { unhealthy: { http_statuses: [204] } }, "http_failure"],
  [302, { unhealthy: { http_statuses: [302] } }, "http_failure"],
  [204, { healthy: { http_statuses: [200] } }, null],
  [404, { healthy: { http_statuses: [404] } }, "success"],
])("status %i with %j counts as %s", async ([status, fields, outcome]) => {
  const detail = `status ${status}${outcome ? "" : " is in neither list of http_statuses"}`;
  expect(await resultOf(status, fields)).toEqual([outcome, detail]);
});

describe("a probe counts as nothing", () => {
  const NO_CREDENTIAL = [null, "not sent: a secret or credential is unavailable"];

  test("without the secret of a header", async () => {
    expect(await resultOf("echo", { req_headers: ["X-Token: $ENV://UNSET"] })).toEqual(NO_CREDENTIAL);
  });

  test("without a function's key", async () => {
    const [origin] = await startOrigins("echo");
    expect(await firstResult({ nodes: [azureNode(origin, { apikey: "$ENV://UNSET" })] })).toEqual(NO_CREDENTIAL);
  });

  test.for([500, "hang"])("when a function's token endpoint gives %s", async (behaviour) => {
    const [origin, tokens] = await startOrigins("echo", behaviour);
    const token_uri = `http://${tokens.namedNode}/token`;
    const entra = { tenant_id: "t", client_id: "c", client_secret: "s", scope: "api://f/.default", token_uri };
    expect(await firstResult({ nodes: [azureNode(origin, { entra })] }, { timeout: 0.3 })).toEqual(NO_CREDENTIAL);
  });

  test("without the upstream's binding", async () => {
    const result = await firstResult({ binding: "UNBOUND", nodes: { "node.internal:80": 1 } });
    expect(result).toEqual([null, "not sent: the Worker lacks the upstream's binding"]);
  });
});

test.for([401, 403])("a function's %i is its failure only once a peer lets the same probe in", async (status) => {
  const [locked, peer] = await startOrigins(status, status);
  const checks = { active: quickProbes({ always: true }) };
  const upstream = await checkedUpstream(gateway, { nodes: [azureNode(locked), azureNode(peer)], checks });
  await expect.poll(() => locked.requests.length).toBeGreaterThan(1);
  expect(await upstream.events()).toEqual([]);
  peer.behave("echo");
  const states = async () => (await upstream.entry()).nodes.map((node) => node.status);
  await expect.poll(states).toEqual(["unhealthy", "healthy"]);
});

describe("expected_body", () => {
  const TEXT = '"état":"ok"';
  const FOUND = ["success", "status 200"];
  const ABSENT = ["http_failure", "status 200 without expected_body"];
  const search = (behaviour, fields = {}, form?) => resultOf(behaviour, { expected_body: TEXT, ...fields }, form);
  const sending =
    (body, headers = {}) =>
    (_request, response) =>
      response.writeHead(200, headers).end(body);
  const unended =
    (body, headers = {}) =>
    (_request, response) =>
      response.writeHead(200, headers).write(body);
  const endingAt = (offset) => "x".repeat(offset - Buffer.byteLength(TEXT)) + TEXT;

  describe.for(["node", "namedNode"])("from a %s", (form) => {
    test("must end within the first 16 KB", async () => {
      expect(await search(sending(`${endingAt(16_384)}more`), {}, form)).toEqual(FOUND);
      expect(await search(sending(endingAt(16_385)), {}, form)).toEqual(ABSENT);
    });

    test("is found when it comes a byte at a time, and the connection is then closed", async () => {
      const [origin] = await startOrigins(async (_request, response) => {
        for (const byte of Buffer.from(`{${TEXT}`)) await sleep(5, response.write(Buffer.of(byte)));
      });
      expect(await firstResult({ nodes: { [origin[form]]: 1 } }, { expected_body: TEXT })).toEqual(FOUND);
      await expect.poll(() => origin.requests[0].aborted).toBe(true);
      expect(origin.requests[0].headers["accept-encoding"]).toBe("identity");
    });

    test("is given up on in a body that never ends, or stalls", async () => {
      expect(await search(unended("x".repeat(20_000)), {}, form)).toEqual(ABSENT);
      expect(await search(unended("x"), { timeout: 0.3 }, form)).toEqual(["timeout_failure", "timeout"]);
    });
  });

  test.for([
    ["gzip", zlib.gzipSync],
    ["br", (text) => zlib.brotliCompressSync(text, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } })],
    ["zstd", zlib.zstdCompressSync],
    ["deflate", zlib.deflateSync],
    ["deflate", zlib.deflateRawSync],
  ])("is looked for in the first 16 KB that %s decodes to (%#)", async ([coding, compress]) => {
    const reply = (text) => sending(compress(text), { "content-encoding": coding });
    expect(await search(reply(endingAt(16_384) + randomBytes(300_000).toString("hex")))).toEqual(FOUND);
    expect(await search(reply(endingAt(20_000_000)))).toEqual(ABSENT);
    expect(await search(reply("short"))).toEqual(ABSENT);
  });

  test("copes with compressed bodies that stay open, stall, are corrupt or use an unknown coding", async () => {
    const gzip = { "content-encoding": "gzip" };
    const flushed = (text) => zlib.gzipSync(text, { finishFlush: zlib.constants.Z_SYNC_FLUSH });
    expect(await search(unended(flushed(TEXT), gzip))).toEqual(FOUND);
    expect(await search(unended(flushed("x"), gzip), { timeout: 0.3 })).toEqual(["timeout_failure", "timeout"]);
    expect(await search(sending(TEXT, gzip))).toEqual(["http_failure", "malformed reply"]);
    expect((await search(sending(TEXT, { "content-encoding": "lzw" })))[0]).toBeNull();
  });

  test("neither saves a failing status nor passes an empty reply", async () => {
    expect(await search((_request, response) => response.writeHead(503).end(TEXT))).toEqual([
      "http_failure",
      "status 503",
    ]);
    expect(await search(204)).toEqual(["http_failure", "status 204 without expected_body"]);
  });

  test("is looked for in a function's reply, and in an invoked Lambda's result", async () => {
    const result = (body) => sending(JSON.stringify({ statusCode: 200, body }));
    const [right, wrong, invoked, event] = await startOrigins(sending(TEXT), sending("{}"), result(TEXT), 204);
    const lambdaNode = (origin, type) => ({
      weight: 1,
      function: {
        "aws-lambda": {
          function_uri: `http://${origin.namedNode}`,
          invoke: { function_name: "orders", type },
          authorization: { iam: { accesskey: "key", secretkey: "secret" } },
        },
      },
    });
    const found = (node) => firstResult({ nodes: [node] }, { expected_body: TEXT });
    expect(await found(azureNode(right))).toEqual(FOUND);
    expect(await found(azureNode(wrong))).toEqual(ABSENT);
    expect(await found(lambdaNode(invoked, "RequestResponse"))).toEqual(FOUND);
    expect(await found(lambdaNode(event, "Event"))).toEqual(FOUND);
    expect(event.requests[0].headers["x-amz-invocation-type"]).toBe("DryRun");
  });

  test("takes a node out, and lets it back", async () => {
    const [origin] = await startOrigins(sending("degraded"));
    const active = quickProbes({ always: true, expected_body: TEXT });
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: { active } });
    await upstream.becomes(origin, "unhealthy");
    origin.behave(sending(TEXT));
    await upstream.becomes(origin, "healthy");
  });
});

describe("a write", () => {
  // With no traffic and no `always`, none of these nodes is ever probed.
  const write = (active, count = 2) => {
    const nodes = Object.fromEntries(Array.from({ length: count }, (_, index) => [`n${index}.example.com:80`, 1]));
    return gateway.admin("PUT", "upstreams/written", { nodes, checks: { active } });
  };

  test.for([
    [{ expected_body: "" }, "expected_body"],
    [{ expected_body: "é".repeat(8193) }, "16 KB"],
    [{ expected_body: "ok", type: "tcp" }, "no body"],
    [{ expected_body: "ok", http_method: "HEAD" }, "no body"],
    [{ regions: [] }, "regions"],
    [{ regions: ["mars"] }, "regions"],
    [{ regions: ["weur", "weur"] }, "unique"],
  ])("is refused (%#)", async ([active, reason]) => {
    expect(await write(active)).toMatchObject({ status: 400, body: { error_msg: expect.stringContaining(reason) } });
  });

  test.for([
    [{}, 40, []],
    [{}, 1000, ["is 10 s, and 25 s when half"]],
    [{ healthy: { interval: 25 } }, 1000, []],
    [{ concurrency: 1, timeout: 5 }, 3, ["6 s when one hangs"]],
    [{ regions: ["wnam", "weur", "apac"] }, 36, ["is 2 s, and 3 s"]],
    [{ regions: ["wnam", "weur"] }, 2, ["list one or three"]],
    [{ regions: ["sam", "enam", "weur"] }, 2, ["votes twice"]],
  ])("of %j for %i nodes warns %j", async ([active, count, warnings]) => {
    const { status, body } = await write(active, count);
    expect(status).toBeLessThan(300);
    expect(body.warnings ?? []).toEqual(warnings.map((text) => expect.stringContaining(text)));
  });
});
