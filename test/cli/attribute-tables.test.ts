import { expect, test } from "vitest";
import { pagesWithTables } from "../../src/cli/schema/attribute-tables.ts";
import { BUILTIN_PLUGINS } from "../../src/plugins/index.ts";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { temporaryDirectory } from "../support/project.ts";

const block = (plugin, content = "") =>
  `<!-- attributes of ${plugin}, from npm run docs -->\n${content}<!-- end of attributes -->`;

test("no attribute table in the manual is stale", async () => {
  const pages = await pagesWithTables(PROJECT_ROOT);
  expect(pages.length).toBeGreaterThan(0);
  for (const { path, text, fresh } of pages) expect(text, `${path} is stale: run "npm run docs"`).toBe(fresh);
});

test("every built-in plugin has a table", async () => {
  const covered = (await pagesWithTables(PROJECT_ROOT)).flatMap((page) => page.covered);
  expect(Object.keys(BUILTIN_PLUGINS).filter((name) => !covered.includes(name))).toEqual([]);
});

test("a table is made from the schema, and the rest of its page is left alone", async () => {
  const root = temporaryDirectory({ "docs/a.md": `before\n${block("ip-restriction", "outdated\n")}\nafter` });
  const [{ fresh }] = await pagesWithTables(root);
  expect(fresh).toMatch(/^before\n.*\| `whitelist` \| list of text \|.*\| `response_code` \|.*\| `403` \|.*\nafter$/s);
  expect(fresh).not.toContain("outdated");
});

test("a marker for a plugin that does not exist is an error", async () => {
  await expect(pagesWithTables(temporaryDirectory({ "docs/a.md": block("lost") }))).rejects.toThrow("no such plugin");
});
