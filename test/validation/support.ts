import { published, storeSql } from "../admin/helpers.ts";

export const PUBLIC = { nodes: { "origin.example.com": 1 } };

export const warningsOf = async (gateway, path, value) => (await gateway.put(path, value)).warnings ?? [];

/** Stores a value unchecked and in the clear, as a release with fewer rules did. The resource must exist. */
export async function storeAsReleased(gateway, key, fields) {
  await published(gateway);
  const [{ record }] = await storeSql(gateway, "SELECT record FROM resources WHERE key = ?", key);
  const changed = JSON.parse(record);
  Object.assign(changed.value, fields);
  await storeSql(gateway, "UPDATE resources SET record = ? WHERE key = ?", JSON.stringify(changed), key);
  await (await gateway.kv()).delete("snapshot");
  await gateway.restart();
}
