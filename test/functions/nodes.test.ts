import { afterEach, beforeEach, expect, test } from "vitest";
import { startAzureFunction, startEntra, startHttpServer, startLambda } from "../../examples/stand-ins/index.ts";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";
import { IAM, restore } from "./clouds.ts";

const WEST_IAM = {
  accesskey: "AKIDWEST",
  secretkey: "west-signing-secret",
  session_token: "west-session",
  aws_region: "us-west-2",
  service: "lambda",
};

const gateway = useGateway();
const handlers = { app: ({ rawPath }) => ({ statusCode: rawPath === "/status" ? 200 : 404 }) };
const east = useServer(() =>
  startLambda({ name: "east", authorization: { iam: IAM, apikey: "east-api-key" }, handlers }),
);
const west = useServer(() => startLambda({ name: "west", authorization: { iam: WEST_IAM } }));
const azure = useServer(() => startAzureFunction({ authorization: { apikey: "azure-key" } }));
const server = useServer(() => startHttpServer());
const entra = useServer(() => startEntra());
const webhook = useOrigin();

const onLambda = (lambda, extra = {}) => ({
  "aws-lambda": { function_uri: `${lambda.namedUrl}/prod`, authorization: lambda.authorization, ...extra },
});
const onAzure = (extra = {}) => ({
  "azure-functions": { function_uri: `${azure.namedUrl}/api`, authorization: azure.authorization, ...extra },
});
const ranked = (...nodes) =>
  nodes.map((node, index) => ({ weight: 1, priority: -index, ...(node.host ? node : { function: node }) }));
const plain = () => ({ host: "localhost", port: server.port });

const RETRY_ON = { http_statuses: [429, 500, 502, 503] };
const active = (extra = {}) => ({
  http_path: "/status",
  timeout: 2,
  healthy: { successes: 1 },
  unhealthy: { http_failures: 1, tcp_failures: 1, timeouts: 1 },
  ...extra,
});

let id = 0;
const route = (upstream) => gateway.put(`routes/${id}`, { uri: "/app/*", upstream });
const control = (method, path = "", body = undefined) => gateway.control(method, `routes/${id}${path}`, body);
const statuses = async () => (await control("GET")).body.nodes.map(({ status }) => status);
const who = async (path = "/app/x", init = {}) => (await (await gateway.fetch(path, init)).json()).name;

beforeEach(async () => {
  id++;
  Object.assign(east.authorization.iam, IAM);
  azure.authorization.apikey = "azure-key";
  await restore(east, west, azure, server, entra);
});
afterEach(() => gateway.admin("DELETE", `routes/${id}`));

test("a request walks from region to region to Azure to a server, and each sees only its own credentials", async () => {
  await route({
    nodes: ranked(
      onLambda(east),
      onLambda(west),
      onAzure({ function_uri: `${azure.namedUrl}/api?code=azure-code` }),
      plain(),
    ),
    retry_on: RETRY_ON,
  });
  const refusing = [east, west, azure];
  for (const standIn of refusing) await standIn.setMode(500);
  expect(await who("/app/x?a=b+c", { method: "PUT", body: "order", headers: { authorization: "Bearer mine" } })).toBe(
    "server",
  );

  const secretsIn = ({ url, headers }) =>
    JSON.stringify([url, headers])
      .match(/AKID\w+|east-api-key|west-session|azure-key|azure-code/g)
      ?.sort() ?? [];
  const seen = [...refusing, server].map(({ invocations }) => invocations[0]);
  expect(seen.map(secretsIn)).toEqual([
    ["AKIDEAST", "east-api-key"],
    ["AKIDWEST", "west-session"],
    ["azure-code", "azure-key"],
    [],
  ]);
  expect(seen.map(({ url, body }) => `${url} ${body}`)).toEqual([
    "/prod/x?a=b%20c order",
    "/prod/x?a=b%20c order",
    "/api/x?code=azure-code&a=b+c order",
    "/app/x?a=b+c order",
  ]);
  expect(seen.map(({ headers }) => headers["x-forwarded-authorization"])).toEqual([
    "Bearer mine",
    "Bearer mine",
    undefined,
    undefined,
  ]);
  expect(Object.keys(seen[3].headers).filter((name) => name.startsWith("x-amz"))).toEqual([]);

  await west.setMode("ok");
  expect(await who("/app/x?a=b+c", { method: "PUT", body: "order" })).toBe("west");
});

test.each(["roundrobin", "least_conn", "chash", "ewma"])(
  "%s spreads over functions and servers alike",
  async (type) => {
    await route({
      type,
      key: "uri",
      nodes: ranked(onLambda(east), onAzure(), plain()).map((node) => ({ ...node, priority: 0 })),
    });
    const names = new Set();
    await expect
      .poll(async () => names.add(await who(`/app/${Math.random()}`)))
      .toEqual(new Set(["east", "azure", "server"]));
  },
);

test("a node whose credential cannot be had is passed over, even by a POST", async () => {
  await entra.setMode(500);
  const nodes = ranked(
    onLambda(east, { authorization: { apikey: "$ENV://ABSENT" } }),
    onAzure({ authorization: { entra: entra.client } }),
    onLambda(west),
  );
  await route({ nodes });
  expect([await who("/app/x", { method: "POST", body: "order" }), east.invocations, azure.invocations]).toEqual([
    "west",
    [],
    [],
  ]);
  await route({ nodes: nodes.slice(0, 2) });
  expect((await gateway.fetch("/app/x")).status).toBe(503);
});

test("probes are signed or keyed, and http_path is appended to function_uri", async () => {
  const invoked = (type) =>
    onLambda(east, {
      function_uri: east.namedUrl,
      invoke: { function_name: "app", type, qualifier: type === "Event" ? "$LATEST" : undefined },
    });
  await route({
    nodes: ranked(onLambda(west), onAzure(), invoked("RequestResponse"), invoked("Event")),
    checks: { active: active({ always: true, http_path: "/status?deep=1" }) },
  });
  const probes = (standIn) =>
    [
      ...new Set(
        standIn.invocations.map(({ url, status, headers }) => `${headers["x-amz-invocation-type"] ?? url} ${status}`),
      ),
    ].sort();
  await expect
    .poll(() => [west, azure, east].map(probes))
    .toEqual([["/prod/status?deep=1 200"], ["/api/status?deep=1 200"], ["DryRun 204", "RequestResponse 200"]]);
  await expect
    .poll(async () => (await control("GET")).body.nodes.map((node) => node.latency_ms !== null && node.status))
    .toEqual(Array(4).fill("healthy"));
});

test("rotating a credential keeps the node's health, and the next probe uses the new one", async () => {
  const upstream = () => ({
    nodes: ranked(onLambda(east), onAzure({ authorization: undefined })),
    checks: { active: active({ always: true }) },
  });
  await gateway.put("plugin_metadata/azure-functions", { master_apikey: "azure-key" });
  await east.setMode(500);
  await route(upstream());
  await expect.poll(statuses).toEqual(["unhealthy", "healthy"]);

  Object.assign(east.authorization.iam, { accesskey: "AKIDNEW", secretkey: "rotated" });
  azure.authorization.apikey = "rotated-azure-key";
  await route(upstream());
  await gateway.put("plugin_metadata/azure-functions", { master_apikey: "rotated-azure-key" });
  await expect
    .poll(() => [
      east.invocations.at(-1).headers.authorization.includes("AKIDNEW"),
      azure.invocations.at(-1).headers["x-functions-key"],
    ])
    .toEqual([true, "rotated-azure-key"]);
  expect([await statuses(), (await control("GET", "/events")).body.length]).toEqual([["unhealthy", "healthy"], 1]);

  await east.setMode("ok");
  await expect.poll(statuses).toEqual(["healthy", "healthy"]);
});

test("a function node can be drained by its URI", async () => {
  await route({
    nodes: ranked(onAzure({ function_uri: `${azure.namedUrl}/api?code=x` }), onLambda(east)),
    checks: { passive: {} },
  });
  const node = `/nodes/${encodeURIComponent(`${azure.namedUrl}/api`)}`;
  expect((await control("PUT", node, { override: "unhealthy" })).body.override).toBe("unhealthy");
  await expect.poll(() => who()).toBe("east");
  await control("PUT", node, { override: null });
  await expect.poll(() => who()).toBe("azure");
});

test("no credential can be read in storage, events, webhooks, logs or by the viewer", async () => {
  await azure.setMode("killed");
  const azureNode = onAzure({
    function_uri: `${azure.namedUrl}/api?code=azure-code`,
    authorization: { apikey: "azure-key", entra: entra.client },
  });
  await route({
    nodes: ranked(azureNode, onLambda(east), onLambda(west)),
    checks: { active: active({ always: true }), notify: { uri: webhook.namedUrl } },
  });
  await who();
  await expect.poll(() => webhook.requests.length).toBeGreaterThan(0);
  const kv = await gateway.kv();
  await expect.poll(() => kv.get("snapshot")).toContain("client_secret");

  const places = {
    health: await gateway.objectSql("UpstreamHealth", `routes/${id}`, "SELECT * FROM checker"),
    store: await gateway.objectSql("ConfigStore", "config", "SELECT * FROM resources, checkers"),
    kv: await kv.get("snapshot"),
    events: (await control("GET", "/events")).body,
    entry: (await control("GET")).body,
    webhook: webhook.requests[0].body.toString(),
    logs: gateway.logs,
    viewer: (await gateway.admin("GET", `routes/${id}`, undefined, { key: VIEWER_KEY })).body,
  };
  for (const [place, content] of Object.entries(places)) {
    expect(JSON.stringify(content), place).toContain(`${azure.namedUrl}/api`);
    expect(JSON.stringify(content), place).not.toMatch(
      /AKID|signing-secret|east-api-key|west-session|azure-key|azure-code|client-secret/,
    );
  }
});

test.each(["killed", "hung", 429, 500])(
  "under load with the first cloud %s, no GET is lost, no POST runs twice, and traffic returns",
  async (mode) => {
    await route({
      nodes: ranked(onLambda(east, { timeout: 1500 }), onLambda(west), onAzure(), plain()),
      retry_on: RETRY_ON,
      checks: { active: active(), passive: {} },
    });
    const gets = [];
    let posts = 0;
    let running = true;
    const stopAt = Date.now() + 50_000;
    const loop = async (send) => {
      while (running && Date.now() < stopAt) await send();
    };
    const get = async () => {
      const reply = await gateway.fetch("/app/x");
      gets.push({ status: reply.status, name: (await reply.json()).name });
    };
    const post = async () => (await gateway.fetch("/app/x", { method: "POST", body: `order ${posts++}` })).text();
    const load = Promise.all([get, get, get, post, post].map(loop));
    const servedBy = (name) =>
      expect.poll(() => gets.length >= 20 && gets.slice(-20).every((reply) => reply.name === name)).toBe(true);
    try {
      await servedBy("east");
      await east.setMode(mode);
      await expect.poll(async () => (await statuses())[0]).toBe("unhealthy");
      await servedBy("west");
      await east.setMode("ok");
      await servedBy("east");
    } finally {
      running = false;
      await load;
    }

    expect(gets.filter(({ status }) => status !== 200)).toEqual([]);
    const orders = [east, west, azure, server].flatMap(({ invocations }) =>
      invocations.filter(({ method }) => method === "POST").map(({ body }) => String(body)),
    );
    expect(orders.length).toBeGreaterThan(0);
    expect(new Set(orders).size).toBe(orders.length);
    expect((await control("GET", "/events")).body.map(({ to }) => to)).toEqual(["healthy", "unhealthy"]);
  },
);
