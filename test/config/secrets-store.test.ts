import { beforeAll, expect, test } from "vitest";
import { inOrder, QUICK_PROBES } from "../functions/clouds.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";

const NAMES = ["API_KEY", "AS_JSON", "DELETED", "NEVER_MADE", "HOOK"];
const secretsStoreSecrets = Object.fromEntries(NAMES.map((name) => [name, { store_id: "store", secret_name: name }]));

/** A binding with a `get` whose calls are counted, and which can fail. */
const script = `import { WorkerEntrypoint } from "cloudflare:workers";
  export default class extends WorkerEntrypoint {
    async get() {
      const reply = await this.env.STORE.fetch("http://store.test");
      if (!reply.ok) throw new Error("the store is down");
      return reply.text();
    }
  }`;
const counted = { reads: 0, status: 200 };
function readCounted() {
  counted.reads++;
  return new Response("counted", { status: counted.status });
}

const origin = useOrigin();
const broken = useOrigin((_, response) => response.writeHead(500).end());
const webhook = useOrigin();
const gateway = useGateway({
  isolates: 2,
  workerOptions: { secretsStoreSecrets },
  serviceBindings: { COUNTED: "counted" },
  workers: [
    {
      name: "counted",
      modules: true,
      script,
      compatibilityDate: "2026-01-01",
      serviceBindings: { STORE: readCounted },
    },
  ],
});

const ids = {};
const store = async (name) => (await gateway.mf.getSecretsStoreSecretAPI(name, "isolate-0"))();
const onFunction = (apikey) => ({ "azure-functions": { function_uri: origin.namedUrl, authorization: { apikey } } });
const keySentFor = async (path, client = gateway) => {
  const reply = await client.fetch(path);
  return reply.ok ? (await reply.json()).headers["x-functions-key"] : reply.status;
};

beforeAll(async () => {
  const values = { API_KEY: "first", AS_JSON: '{"key":"inner"}', DELETED: "doomed", HOOK: webhook.namedUrl };
  for (const [name, value] of Object.entries(values)) ids[name] = await (await store(name)).create(value);
});

test("a binding is not read until something refers to it, and then once for a burst", async () => {
  await gateway.put("routes/plain", { uri: "/plain", plugins: onFunction("literal") });
  expect([await keySentFor("/plain"), counted.reads]).toEqual(["literal", 0]);

  await gateway.put("routes/counted", { uri: "/counted", plugins: onFunction("$ENV://COUNTED") });
  const other = gateway.isolates[1];
  const burst = () => Promise.all(Array.from({ length: 20 }, () => keySentFor("/counted", other)));
  const seen = new Set();
  await expect.poll(async () => (await burst()).map((key) => seen.add(key) && key)).toEqual(Array(20).fill("counted"));
  expect([seen.has(503), counted.reads <= 3]).toEqual([false, true]);
});

test("a write is warned only of a secret that is not in the store", async () => {
  const put = (name) => gateway.put("routes/json", { uri: "/json", plugins: onFunction(`$ENV://${name}`) });
  expect((await put("NEVER_MADE")).warnings.join()).toContain("$ENV://NEVER_MADE does not resolve");
  expect(await keySentFor("/json")).toBe(503);
  expect((await put("AS_JSON/key")).warnings.join()).not.toContain("resolve");
  expect(await keySentFor("/json")).toBe("inner");
});

test("a webhook's address can be in the store", async () => {
  const checks = { ...QUICK_PROBES, notify: { uri: "$ENV://HOOK" } };
  const nodes = { [origin.namedNode]: 1, [broken.namedNode]: 1 };
  await gateway.put("routes/hooked", { uri: "/hooked", upstream: { nodes, checks } });
  await expect.poll(async () => (await gateway.fetch("/hooked")) && webhook.requests.length).toBeGreaterThan(0);
  await gateway.admin("DELETE", "routes/hooked");
});

test("a rotation reaches plugins, nodes, probes, consumers and vars; a deletion revokes; an outage does not", async () => {
  const plugins = onFunction("$ENV://API_KEY");
  const other = { "azure-functions": { ...plugins["azure-functions"], function_uri: `${origin.namedUrl}/other` } };
  await gateway.put("routes/plugin", { uri: "/plugin", plugins });
  await gateway.put("routes/node", {
    uri: "/node",
    upstream: { nodes: inOrder(plugins, other), checks: QUICK_PROBES },
  });
  await gateway.put("routes/vars", { uri: "/vars", vars: [["arg_apikey", "==", "$ENV://API_KEY"]], plugins });
  await gateway.put("consumers/jack", { username: "jack", plugins: { "key-auth": { key: "$ENV://API_KEY" } } });
  await gateway.put("routes/guarded", { uri: "/guarded", plugins: { "key-auth": {}, ...plugins } });
  await gateway.put("routes/deleted", { uri: "/deleted", plugins: onFunction("$ENV://DELETED") });
  const survey = async (key) => [
    ...(await Promise.all(
      ["/plugin", "/node", "/vars", "/guarded"].map((path) => keySentFor(`${path}?apikey=${key}`)),
    )),
    origin.requests.findLast(({ url }) => url === "/status")?.headers["x-functions-key"],
  ];
  await expect.poll(() => survey("first")).toEqual(Array(5).fill("first"));
  expect(await keySentFor("/deleted")).toBe("doomed");

  counted.status = 500;
  await (await store("API_KEY")).update("second", ids.API_KEY);
  await (await store("DELETED")).delete(ids.DELETED);
  await expect.poll(() => survey("second"), { interval: 250 }).toEqual(Array(5).fill("second"));
  expect((await survey("first")).slice(2, 4)).toEqual([404, 401]);
  await expect.poll(() => keySentFor("/deleted"), { interval: 250 }).toBe(503);
  await expect
    .poll(async () => (await keySentFor("/counted")) && gateway.logs.join(), { interval: 250 })
    .toContain("the store is down");
  expect(await keySentFor("/counted")).toBe("counted");
});

test("a cold isolate has the value for its first request", async () => {
  await gateway.put("routes/cold", { uri: "/cold", plugins: onFunction("$ENV://AS_JSON/key") });
  const kv = await gateway.kv();
  await expect.poll(() => kv.get("snapshot")).toContain("/cold");
  await gateway.restart();
  expect(await keySentFor("/cold")).toBe("inner");
});
