import { expect, test } from "vitest";
import { Keyring } from "../../src/config/keyring.ts";
import { envFor, pulsegate } from "../cli/run.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";
import { expectRefusal, published, revisionOf, statusAt, storeRows, storeSql, times, upstreamOf } from "./helpers.ts";

const origin = useOrigin();
const gateway = useServer(() => startFaultyGateway({ vars: { DATA_KEY: undefined } }));

const idOf = (key) => new Keyring(key).ids[0];
const useRing = (DATA_KEY) => gateway.restart({ vars: { DATA_KEY } });
const reencrypt = async () => (await gateway.admin("POST", "reencrypt")).body;
const consumer = (username, key = `${username}-secret`) => ({ username, plugins: { "key-auth": { key } } });
const admits = async (key) => (await statusAt(gateway, `/guarded?apikey=${key}`)) === 200;

async function everythingStored() {
  const { notes: _onlyKeyIds, ...rows } = await storeRows(gateway);
  const health = await gateway.objectSql("UpstreamHealth", "upstreams/checked", "SELECT * FROM checker");
  return JSON.stringify([rows, health, await (await gateway.kv()).get("snapshot")]);
}

test("encrypts what was stored with no key, and needs a key for that", async () => {
  await gateway.put("routes/guarded", { uri: "/guarded", upstream: upstreamOf(origin), plugins: { "key-auth": {} } });
  await gateway.put("consumers/ada", consumer("ada", "former-secret"));
  await gateway.put("consumers/ada", consumer("ada"));
  const checks = { active: { req_headers: ["Authorization: probe-secret"] } };
  await gateway.put("upstreams/checked", { ...upstreamOf(origin), checks });
  await expectRefusal(gateway.admin("POST", "reencrypt"), 400, expect.stringContaining("set the DATA_KEY"));

  await useRing("first");
  expect(await reencrypt()).toMatchObject({ revision: 5, resources: 2, history: 1, old_key_can_go: true });
  expect(await everythingStored()).not.toMatch(/-secret|none\./);
  expect(await admits("ada-secret")).toBe(true);
  expect(await reencrypt()).toMatchObject({ revision: 5, resources: 0, history: 0 });
});

test("leaves no trace of the old key, and loses no write made meanwhile", async () => {
  await gateway.put("consumers/brief?ttl=600", consumer("brief"));
  const before = (await gateway.admin("GET", "consumers/brief")).body.value;
  const stale = await published(gateway);
  await useRing("second,first");
  const writes = times(30, (n) => gateway.put(`consumers/c${n}`, consumer(`c${n}`)));
  const { code, output } = await pulsegate("reencrypt -m rotation", { env: envFor(gateway) });
  await Promise.all(writes);
  expect([code, output]).toEqual([0, expect.stringMatching(/The old key can go[^\n]*\n$/)]);
  expect(await everythingStored()).not.toContain(idOf("first"));
  const { list } = (await gateway.admin("GET", "revisions")).body;
  expect(list.filter(({ message }) => message === "rotation")).toMatchObject([{ cause: "reencrypt", total: 3 }]);

  await useRing("second");
  gateway.inject(({ type }) => (type === "kv.get" ? { entry: stale } : undefined));
  for (const name of ["ada", "brief", "c0", "c29"]) expect(await admits(`${name}-secret`), name).toBe(true);
  gateway.inject();
  expect((await gateway.admin("GET", "consumers/brief")).body.value).toEqual(before);
  expect(await storeSql(gateway, "SELECT key FROM resources WHERE expires_at > 0")).toHaveLength(1);
  const twin = gateway.admin("PUT", "consumers/twin", consumer("twin", "ada-secret"));
  await expectRefusal(twin, 400, expect.stringContaining("duplicate key"));
  await gateway.admin("POST", "revisions/2/restore");
  expect([await admits("former-secret"), await admits("ada-secret")]).toEqual([true, false]);
});

test("takes a long history in steps, and catches what is restored between them", async () => {
  const { routes } = (await gateway.admin("GET", "configs")).body;
  const { revision } = (
    await gateway.admin("PUT", "configs", { routes, consumers: times(2100, (n) => consumer(`m${n}`)) })
  ).body;
  await gateway.admin("PUT", "configs", { routes });
  await useRing("third,second");
  let steps = 0;
  gateway.inject(async ({ type }) => {
    if (type === "CONFIG_STORE.reencrypt" && ++steps === 2)
      await gateway.admin("POST", `revisions/${revision}/restore`);
    return undefined;
  });
  expect(await reencrypt()).toMatchObject({ old_key_can_go: true });
  gateway.inject();
  expect(steps).toBe(2);
  expect(await everythingStored()).not.toContain(idOf("second"));
  expect(await admits("m999-secret")).toBe(true);
  await gateway.admin("POST", "revisions/4/restore");
});

test("refuses a late write under the old key, and a caller with another first key", async () => {
  const call = (method, argument) => gateway.callObject("CONFIG_STORE", "config", method, argument);
  const revision = await revisionOf(gateway);
  const draft = { kind: "consumers", id: "late", value: consumer("late", new Keyring("second").seal("late")) };
  expect(await call("commit", { id: "late", since: 0, write: { type: "put", draft } })).toMatchObject({
    refused: "raced",
  });
  expect(await call("reencrypt", { keyId: idOf("fourth"), plugins: [] })).toMatchObject({ refused: "raced" });
  expect(await revisionOf(gateway)).toBe(revision);
});

test("says to keep the old key until KV and the health objects have the result", async () => {
  await useRing("fourth,third");
  const failing = (...types) => gateway.inject(({ type }) => (types.includes(type) ? { error: "down" } : undefined));
  failing("kv.put", "UPSTREAM_HEALTH.configure");
  const { code, output } = await pulsegate("reencrypt", { env: envFor(gateway) });
  expect([code, output]).toEqual([1, expect.stringContaining("Keep the old key: KV does not hold")]);
  failing("UPSTREAM_HEALTH.configure");
  await published(gateway);
  expect((await reencrypt()).message).toContain("Keep the old key: the health checks");
  gateway.inject();
  await expect.poll(reencrypt).toMatchObject({ old_key_can_go: true });
}, 120_000);

test("names what it cannot read, and leaves that as it is", async () => {
  await useRing("fifth,unrelated");
  const { resources, warnings } = await reencrypt();
  expect([resources, warnings[0]]).toEqual([0, expect.stringContaining("a key that DATA_KEY lacks")]);
  await useRing("fourth");
  expect(await admits("ada-secret")).toBe(true);
});
