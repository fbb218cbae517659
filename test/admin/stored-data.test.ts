import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { afterAll, describe, expect, test } from "vitest";
import { SNAPSHOT_FORMAT } from "../../src/config/snapshot.ts";
import { useGateway } from "../support/hooks.ts";
import { expectRefusal, insertRows, published, ROUTE, statusAt, storeRows, storeSql } from "./helpers.ts";

// One folder for each format that was released. Add to them, and never edit one.
const FIXTURES = join(import.meta.dirname, "../fixtures/configuration");
const including = (text) => expect.stringContaining(text);

test("the format that is written today has a fixture", () => {
  expect(readdirSync(FIXTURES)).toContain(`format-${SNAPSHOT_FORMAT}`);
});

describe.each(readdirSync(FIXTURES))("data of %s", (folder) => {
  const fixture = (name) => JSON.parse(readFileSync(join(FIXTURES, folder, `${name}.json`), "utf8"));
  const gateway = useGateway({
    vars: { DATA_KEY: "fixture-data-key", FIXTURE_KEY: "jills-key" },
    // The fixture's nodes are names, all answered here.
    workerOptions: {
      outboundService: (request) => Response.json({ url: request.url, ...Object.fromEntries(request.headers) }),
    },
  });
  const call = async (path) => (await gateway.fetch(path)).json();

  async function expectServed() {
    expect(await call("/shop/a?apikey=jacks-key")).toMatchObject({
      "x-consumer-username": "jack",
      "x-credential-identifier": "1",
    });
    expect(await call("/shop/a?apikey=jills-key")).toMatchObject({ "x-consumer-username": "jill" });
    expect(await statusAt(gateway, "/shop/a?apikey=other")).toBe(401);
    expect(await call("/function")).toMatchObject({
      url: "https://function.test/api?code=query-key",
      "x-functions-key": "function-key",
    });
  }

  async function putSnapshot() {
    const snapshot = fixture("snapshot");
    const metadata = { format: snapshot.format, revision: snapshot.revision };
    await (await gateway.kv()).put("snapshot", JSON.stringify(snapshot), { metadata });
  }

  async function putStore() {
    const { schema, rows } = fixture("store");
    for (const table of Object.keys(await storeRows(gateway))) await storeSql(gateway, `DROP TABLE ${table}`);
    for (const statement of schema) await storeSql(gateway, statement);
    await insertRows(gateway, rows);
    await gateway.restart();
  }

  test("the snapshot serves traffic by itself", async () => {
    await putSnapshot();
    await expectServed();
  });

  test("the store serves traffic, keeps its rules, and restores its history", async () => {
    await (await gateway.kv()).delete("snapshot");
    await putStore();
    await expectServed();
    expect((await gateway.admin("GET", "configs")).body).toEqual(fixture("export"));
    await expectRefusal(gateway.admin("DELETE", "upstreams/shop"), 400, including("is still using it"));
    const twin = { plugins: { "key-auth": { key: "jacks-key" } } };
    await expectRefusal(gateway.admin("PUT", "consumers/twin", twin), 400, including("duplicate key"));
    expect((await gateway.control("GET", "upstreams/shop")).status).toBe(200);
    expect((await gateway.admin("GET", "revisions")).body.total).toBe(4);
    expect((await gateway.admin("POST", "revisions/1/restore")).body).toEqual({ revision: 5 });
    expect((await call("/function"))["x-functions-key"]).toBe("former-key");
    expect((await published(gateway)).metadata.revision).toBe(5);
  });

  test("the store knows its own snapshot, and publishes over it in a form that the release can read", async () => {
    await putSnapshot();
    await putStore();
    const { body } = await gateway.admin("GET", "revisions");
    const kv = await gateway.kv();
    await expect.poll(async () => (await kv.get("snapshot", "json")).identity).toBeDefined();
    const { format, revision, records } = await kv.get("snapshot", "json");
    expect({ format, revision, records }).toEqual(fixture("snapshot"));
    expect([body.warnings, (await kv.list()).keys.length]).toEqual([undefined, 1]);
    expect(await storeSql(gateway, "SELECT version FROM format")).toEqual([{ version: format }]);
    await expectServed();
  });

  test("all of it moves to a new DATA_KEY", async () => {
    await gateway.restart({ vars: { DATA_KEY: "new-key,fixture-data-key" } });
    expect((await gateway.admin("POST", "reencrypt")).body).toMatchObject({ revision: 5, old_key_can_go: true });
    await gateway.restart({ vars: { DATA_KEY: "new-key" } });
    await expectServed();
    expect((await gateway.admin("GET", "configs")).body).toEqual(fixture("export"));
    expect((await gateway.admin("POST", "revisions/1/restore")).body).toEqual({ revision: 6 });
    expect((await call("/function"))["x-functions-key"]).toBe("former-key");
  });
});

describe("data of a newer format", () => {
  const storage = mkdtempSync(join(tmpdir(), "pulsegate-test-"));
  afterAll(() => rmSync(storage, { recursive: true }));
  const gateway = useGateway({ persistTo: storage });
  /** Read from the file, as an object that refuses to start answers no query. */
  function storedRows() {
    const file = readdirSync(storage, { recursive: true }).find((name) =>
      /ConfigStore.[0-9a-f]{64}\.sqlite$/.test(name),
    );
    const database = new DatabaseSync(join(storage, file), { readOnly: true });
    const rows = ["format", "resources", "revisions"].map((table) => database.prepare(`SELECT * FROM ${table}`).all());
    database.close();
    return rows;
  }
  const newer = { format: SNAPSHOT_FORMAT + 1, revision: 900 };
  const refusals = () =>
    gateway.logs.filter((line) => /config_publish_failed.*deploy the newer release/.test(line)).length;

  test.each([{ metadata: newer }, {}])("in KV is neither served nor overwritten (%j)", async (options) => {
    const text = JSON.stringify({ ...newer, records: [] });
    await (await gateway.kv()).put("snapshot", text, options);
    await gateway.restart();
    const earlier = refusals();
    expect(await statusAt(gateway, "/a")).toBe(503);
    await gateway.put("routes/1", ROUTE);
    await expect.poll(refusals).toBeGreaterThan(earlier);
    expect(await (await gateway.kv()).get("snapshot")).toBe(text);
  });

  test("in the store is refused and left as it is, while KV goes on serving", async () => {
    await (await gateway.kv()).delete("snapshot");
    await published(gateway);
    await storeSql(gateway, "UPDATE format SET version = version + 1");
    const before = storedRows();
    await gateway.restart();
    for (const call of [
      ["GET", "routes"],
      ["PUT", "routes/2", ROUTE],
      ["PUT", "configs", { routes: [] }],
    ])
      await expectRefusal(gateway.admin(...call), 503, including("deploy the newer release"));
    expect(await statusAt(gateway, "/nothing")).toBe(404);
    expect(storedRows()).toEqual(before);
  });
});
