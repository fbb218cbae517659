import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pagesWithTables } from "./attribute-tables.ts";

const root = join(import.meta.dirname, "../../..");
for (const { path, text, fresh } of await pagesWithTables(root)) {
  if (fresh === text) continue;
  writeFileSync(join(root, path), fresh);
  console.log(`Updated ${path}`);
}
