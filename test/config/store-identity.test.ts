import { describe, expect, onTestFinished, test } from "vitest";
import { insertRows, published, revisionOf, statusAt, storeRows, storeSql, upstreamOf } from "../admin/helpers.ts";
import { bundleWorker } from "../support/bundle.ts";
import { gatewayClient } from "../support/client.ts";
import { ADMIN_KEY, DATA_KEY, gatewayWorker, startGateway } from "../support/gateway.ts";
import { useOrigin } from "../support/hooks.ts";

const origin = useOrigin();
const write = (client, id, more = {}) =>
  client.put(`routes/${id}`, { uri: `/${id}`, upstream: upstreamOf(origin), ...more });
const statuses = (client, ...ids) => Promise.all(ids.map((id) => statusAt(client, `/${id}`)));
const keyIn = (warnings) => /orphaned snapshot.* under the key "([^"]+)"/.exec(String(warnings))?.[1];

async function start(options) {
  const gateway = await startGateway(options);
  onTestFinished(() => gateway.stop());
  return gateway;
}

/** Leaves the isolates running, as restoring an object does. With no rows, the store is new. */
async function resetStore(gateway, rows?) {
  for (const table of Object.keys(await storeRows(gateway)))
    await storeSql(gateway, rows ? `DELETE FROM ${table}` : `DROP TABLE ${table}`);
  await insertRows(gateway, rows ?? {});
  await gateway.evict("ConfigStore", "config");
}

describe("two deployments on one namespace", () => {
  /** Staging is three isolates, of which the first also hosts its objects. */
  async function startBoth() {
    const worker = await gatewayWorker(await bundleWorker("src/index.ts"), { ADMIN_KEY, DATA_KEY });
    const objects = Object.entries(worker.durableObjects).map(([name, object]) => [
      name,
      { ...object, scriptName: "staging-0" },
    ]);
    const names = ["staging-0", "staging-1", "staging-2"];
    const unsafeDirectSockets = [{ host: "127.0.0.1", port: 0 }];
    const workers = names.map((name) => ({
      ...worker,
      name,
      unsafeDirectSockets,
      durableObjects: Object.fromEntries(objects),
    }));
    const production = await start({ isolates: 2, workers });
    const urls = await Promise.all(names.map((name) => production.mf.unsafeGetDirectURL(name)));
    return { production, staging: urls.map((url) => gatewayClient(url.origin)), kv: await production.kv() };
  }

  test("neither serves nor overwrites the other's routes, and the second can take the first's over", async () => {
    const { production, staging, kv } = await startBoth();
    await write(production, "live");
    const first = await published(production);
    expect(await statuses(staging[1], "live")).toEqual([404]);

    await write(staging[0], "one");
    expect(keyIn((await write(staging[0], "trial")).warnings)).toBe("snapshot");
    await expect.poll(() => statuses(staging[1], "live", "trial")).toEqual([404, 200]);
    expect(await statuses(staging[2], "live", "trial")).toEqual([404, 200]);
    expect(await statuses(production.isolates[1], "live", "trial")).toEqual([200, 404]);
    expect(await kv.get("snapshot")).toBe(first.value);

    expect((await staging[0].admin("PUT", "configs", first.value)).status).toBe(200);
    expect(await statuses(staging[0], "live", "trial")).toEqual([200, 404]);
  });

  test("both recover when each took the empty namespace for its own", async () => {
    const { production, staging, kv } = await startBoth();
    await write(production, "live");
    await published(production);
    await kv.delete("snapshot");
    await write(staging[0], "trial");
    await expect.poll(() => kv.get("snapshot")).toContain("/trial");

    expect(await statuses(production.isolates[1], "live", "trial")).toEqual([200, 404]);
    await write(production, "later");
    await expect.poll(() => statuses(production.isolates[1], "later")).toEqual([200]);
    expect(await statuses(staging[1], "live", "trial")).toEqual([404, 200]);
  });

  test("a store does not take the snapshot of one on 0.1.0 for its own because the revisions are equal", async () => {
    const gateway = await start({ isolates: 2 });
    await write(gateway, "trial");
    await published(gateway);
    const value = { id: "live", uri: "/live", upstream: upstreamOf(origin) };
    const header = { format: 1, revision: 1 };
    const records = [{ kind: "routes", id: "live", value, createdIndex: 1, modifiedIndex: 1 }];
    await (await gateway.kv()).put("snapshot", JSON.stringify({ ...header, records }), { metadata: header });

    await expect.poll(() => statuses(gateway.isolates[1], "live", "trial")).toEqual([404, 200]);
  });
});

describe("a store that lacks what KV holds", () => {
  test("when new, is followed by warm isolates, and sets the old snapshot aside whole", async () => {
    const gateway = await start({ isolates: 2 });
    const other = gateway.isolates[1];
    await write(gateway, "old");
    await gateway.put("routes/brief?ttl=600", { uri: "/brief", upstream: upstreamOf(origin) });
    await gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key: "ada-key" } } });
    const document = (await gateway.admin("GET", "configs")).body;
    const old = await published(gateway);
    expect(await statuses(other, "old")).toEqual([200]);

    await resetStore(gateway);
    await write(gateway, "new");
    expect(await statuses(gateway, "old", "new")).toEqual([404, 200]);
    await expect.poll(() => statuses(other, "old", "new")).toEqual([404, 200]);
    const kept = await (await gateway.kv()).get(keyIn((await gateway.admin("GET", "revisions")).body.warnings));
    expect(kept).toBe(old.value);
    expect(gateway.logs.join()).toContain("config_snapshot_orphaned");

    await gateway.admin("PUT", "configs", kept);
    const restored = (await gateway.admin("GET", "configs")).body;
    expect([new Set(restored.routes), restored.consumers]).toEqual([new Set(document.routes), document.consumers]);
    expect(await storeSql(gateway, "SELECT key FROM resources WHERE expires_at > 0")).toEqual([
      { key: "routes/brief" },
    ]);
  });

  test("when restored to an earlier point, takes isolates and health objects with it, and keeps its history", async () => {
    const gateway = await start({ isolates: 2 });
    const other = gateway.isolates[1];
    const checked = (node) => gateway.put("upstreams/u", { nodes: { [node]: 1 }, checks: { passive: {} } });
    await write(gateway, "kept");
    await checked("before.test:80");
    await published(gateway);
    const rows = await storeRows(gateway);
    await write(gateway, "lost");
    await checked("lost.test:80");
    const lost = await published(gateway);
    expect(await statuses(other, "lost")).toEqual([200]);

    await resetStore(gateway, rows);
    await expect.poll(() => revisionOf(gateway)).toBe(5);
    await expect.poll(() => statuses(other, "kept", "lost")).toEqual([200, 404]);
    expect((await gateway.control("GET", "upstreams/u")).body.nodes).toMatchObject([{ id: "before.test:80" }]);
    const { list, warnings } = (await gateway.admin("GET", "revisions")).body;
    expect(list.map(({ revision, cause }) => `${revision} ${cause}`)).toEqual(["5 recovery", "2 put", "1 put"]);
    expect(await (await gateway.kv()).get(keyIn(warnings))).toBe(lost.value);
    expect((await gateway.admin("POST", "revisions/3/restore")).status).toBe(404);
    expect((await gateway.admin("POST", "revisions/1/restore")).body.revision).toBe(6);
  });

  test("leaves a snapshot from 0.1.0 in its place, and in service until the first write", async () => {
    const gateway = await start({ isolates: 3 });
    const [, warm, cold] = gateway.isolates;
    const value = { id: "old", uri: "/old", upstream: upstreamOf(origin) };
    const header = { format: 1, revision: 900 };
    const text = JSON.stringify({
      ...header,
      records: [{ kind: "routes", id: "old", value, createdIndex: 1, modifiedIndex: 1 }],
    });
    const kv = await gateway.kv();
    await kv.put("snapshot", text, { metadata: header });
    await expect.poll(async () => keyIn((await gateway.admin("GET", "revisions")).body.warnings)).toBe("snapshot");
    expect(await statuses(warm, "old")).toEqual([200]);

    await write(gateway, "old", { uri: "/new" });
    await expect.poll(() => statuses(warm, "old", "new")).toEqual([404, 200]);
    await expect.poll(async () => (await kv.list()).keys.length).toBe(2);
    expect(await statuses(cold, "old", "new")).toEqual([404, 200]);
    expect([await kv.get("snapshot"), await revisionOf(gateway)]).toEqual([text, 901]);
    expect((await gateway.admin("POST", "revisions/0/restore")).status).toBe(200);
  });
});

test("a store fills a namespace that has been emptied, without a write", async () => {
  const gateway = await start();
  await write(gateway, "a");
  const { value } = await published(gateway);
  await (await gateway.kv()).delete("snapshot");
  await gateway.restart();
  expect(await statuses(gateway, "a")).toEqual([200]);
  await expect.poll(async () => (await gateway.kv()).get("snapshot")).toBe(value);
});

test.each([
  [{ format: 2, revision: 1, records: [] }, "this release reads format 1"],
  [{ format: 1, revision: 1, records: [null] }, "damaged"],
])("PUT /configs refuses the snapshot %j", async (snapshot, message) => {
  const { status, body } = await (await start()).admin("PUT", "configs", snapshot);
  expect([status, body.error_msg]).toEqual([400, expect.stringContaining(message)]);
});
