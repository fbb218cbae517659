import { expect } from "vitest";

/** Valid, and never called. */
export const UPSTREAM = { nodes: { "localhost:1": 1 } };
export const ROUTE = { uri: "/a", upstream: UPSTREAM };

export const upstreamOf = (origin) => ({ nodes: { [`localhost:${origin.port}`]: 1 } });
export const azureAt = (origin, apikey, query = "") => ({
  "azure-functions": { function_uri: `http://localhost:${origin.port}/api${query}`, authorization: { apikey } },
});

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const empty = (gateway) => gateway.put("configs", { routes: [] });
export const statusAt = async (client, path, init?) => (await client.raw(path, init)).status;
export const revisionOf = async (gateway) =>
  Number(JSON.parse((await gateway.admin("GET", "configs")).headers.get("etag")));
export const storeSql = (gateway, sql, ...values) => gateway.objectSql("ConfigStore", "config", sql, ...values);

export async function expectRefusal(pending, status, message) {
  const reply = await pending;
  expect({ status: reply.status, message: reply.body.error_msg }).toEqual({ status, message });
}

/** The snapshot in KV, once it has caught up with the store. */
export async function published(gateway) {
  const revision = await revisionOf(gateway);
  const read = async () => (await gateway.kv()).getWithMetadata("snapshot");
  await expect.poll(async () => (await read()).metadata?.revision).toBe(revision);
  const { value, metadata } = await read();
  return { value, metadata };
}

/** Every row of every table of the store. */
export async function storeRows(gateway) {
  const tables = await storeSql(
    gateway,
    "SELECT name FROM sqlite_master WHERE type = 'table' AND substr(name, 1, 1) != '_'",
  );
  const rows = {};
  for (const { name } of tables) rows[name] = await storeSql(gateway, `SELECT * FROM ${name}`);
  return rows;
}

export async function insertRows(gateway, rows) {
  for (const [table, list] of Object.entries(rows))
    for (const row of list.map(Object.values))
      await storeSql(gateway, `INSERT INTO ${table} VALUES (${row.map(() => "?")})`, ...row);
}
