import { randomBytes } from "node:crypto";
import { beforeEach, describe, expect, test } from "vitest";
import { startAzureFunction, startEntra } from "../../examples/stand-ins/index.ts";
import { useGateway, useServer } from "../support/hooks.ts";
import { restore } from "./clouds.ts";

const gateway = useGateway();

const route = (standIn, config, path = "/api") =>
  gateway.put("routes/1", {
    uri: "/fn/*",
    plugins: { "azure-functions": { function_uri: standIn.namedUrl + path, ...config } },
  });
const statusOf = async (headers = {}) => (await gateway.fetch("/fn/x", { headers })).status;

describe("function keys", () => {
  const azure = useServer(() => startAzureFunction({ authorization: { apikey: "route-key" } }));
  const MASTER = { master_apikey: "master-key", master_clientid: "master-id" };

  test.each([
    [
      "the route's beat the metadata's",
      { apikey: "route-key", clientid: "route-id" },
      MASTER,
      {},
      ["route-key", "route-id"],
    ],
    [
      "the client's key beats the route's",
      { apikey: "route-key", clientid: "route-id" },
      MASTER,
      { "x-functions-key": "own" },
      ["own", undefined],
    ],
    [
      "the client's id alone also stands alone",
      { apikey: "route-key" },
      MASTER,
      { "x-functions-clientid": "own" },
      [undefined, "own"],
    ],
    ["an empty authorization has no fallback", {}, MASTER, {}, [undefined, undefined]],
    ["the metadata's serve otherwise", undefined, MASTER, {}, ["master-key", "master-id"]],
    ["an unset master field is not sent", undefined, { master_apikey: "master-key" }, {}, ["master-key", undefined]],
    [
      "the master key goes to a listed host",
      undefined,
      { ...MASTER, master_hosts: ["LocalHost"] },
      {},
      ["master-key", "master-id"],
    ],
    ["and to no other", undefined, { ...MASTER, master_hosts: ["app.example.com"] }, {}, [undefined, undefined]],
    [
      "a master key that does not resolve spares a route with its own",
      { apikey: "route-key" },
      { master_apikey: "$ENV://ABSENT" },
      {},
      ["route-key", undefined],
    ],
  ])("%s", async (_, authorization, metadata, headers, expected) => {
    await restore(azure);
    await gateway.put("plugin_metadata/azure-functions", metadata);
    await route(azure, { authorization });
    const status = await statusOf(headers);
    const sent = azure.invocations[0].headers;
    expect([sent["x-functions-key"], sent["x-functions-clientid"], status]).toEqual([
      ...expected,
      expected[0] === "route-key" ? 200 : 401,
    ]);
  });

  test("a key in the URI's query opens the function", async () => {
    await route(azure, { authorization: {} }, "/api?code=route-key");
    expect(await statusOf()).toBe(200);
  });

  test("a large body arrives whole, with its length", async () => {
    await route(azure, { authorization: { apikey: "route-key" }, timeout: 20_000 });
    const body = randomBytes(2_000_000);
    for (const sent of [body, [body]]) {
      expect((await gateway.raw("/fn/x", { method: "POST", body: sent })).status).toBe(200);
      expect(azure.invocations.at(-1).body.equals(body)).toBe(true);
    }
  });
});

describe("Entra ID", () => {
  const entra = useServer(() => startEntra());
  const azure = useServer(() => startAzureFunction({ entra }));
  const burst = async () => new Set(await Promise.all(Array.from({ length: 40 }, () => statusOf())));

  beforeEach(async () => {
    await restore(entra, azure);
    entra.setExpiresIn(3599);
    // A new secret, so that no test finds another's token.
    entra.client.client_secret = `secret-${crypto.randomUUID()}`;
    await route(azure, { authorization: { entra: entra.client }, timeout: 10_000 });
  });

  test("a burst shares one token, which outlives an edit to the route", async () => {
    expect(await burst()).toEqual(new Set([200]));
    await route(azure, { authorization: { entra: entra.client } }, "/other");
    expect([await statusOf(), entra.invocations.length]).toEqual([200, 1]);
  });

  test("a client's Authorization travels as X-Forwarded-Authorization", async () => {
    await statusOf({ authorization: "Bearer mine" });
    expect(azure.invocations[0].headers).toMatchObject({
      authorization: `Bearer ${entra.tokens().at(-1)}`,
      "x-forwarded-authorization": "Bearer mine",
    });
  });

  test("the token is renewed while the old one is still good", async () => {
    entra.setExpiresIn(6);
    await statusOf();
    const old = entra.tokens().at(-1);
    await expect.poll(async () => (await statusOf()) && entra.invocations.length).toBe(2);
    expect([entra.accepts(old), new Set(azure.invocations.map(({ status }) => status))]).toEqual([
      true,
      new Set([200]),
    ]);
  });

  test("when early renewal fails, the old token serves on", async () => {
    entra.setExpiresIn(8);
    await statusOf();
    await entra.setMode(500);
    await expect.poll(async () => [await statusOf(), entra.invocations.length]).toEqual([200, 2]);
  });

  test("a 401 drops the token, and the call is not repeated", async () => {
    await statusOf();
    entra.revokeTokens();
    expect([await statusOf(), await statusOf(), azure.invocations.length, entra.invocations.length]).toEqual([
      401, 200, 3, 2,
    ]);
  });

  test("a function that answers 401 to every call does not cause a token request for each", async () => {
    await azure.setMode(401);
    const startedAt = Date.now();
    for (let calls = 0; calls < 20; calls++) expect(await statusOf()).toBe(401);
    expect(entra.invocations.length).toBeLessThanOrEqual(2 + (Date.now() - startedAt) / 2000);
  });

  test.each([500, "hung"])("a token endpoint that is %s gives 503 with no stampede, and recovers", async (mode) => {
    await route(azure, { authorization: { entra: entra.client }, timeout: 1000 });
    await entra.setMode(mode);
    const startedAt = Date.now();
    expect(await burst()).toEqual(new Set([503]));
    expect(entra.invocations.length).toBeLessThanOrEqual(2 + (Date.now() - startedAt) / 2000);
    expect(azure.invocations).toEqual([]);
    await entra.setMode("ok");
    await expect.poll(() => statusOf()).toBe(200);
  });

  test("a wrong secret is logged as a cause, and not quoted", async () => {
    await route(azure, { authorization: { entra: { ...entra.client, client_secret: "the-wrong-one" } } });
    expect(await statusOf()).toBe(503);
    await expect.poll(() => gateway.logs.join("\n")).toContain("the token endpoint answered 401 invalid_client");
    expect(gateway.logs.join("\n")).not.toContain("the-wrong-one");
  });
});
