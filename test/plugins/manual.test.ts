import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { useBench } from "./support.ts";

const { gateway } = useBench({ vars: { GOOGLE_KEY_FILE: '{"private_key":"a key"}' } });

const DOCS = new URL("../../docs/", import.meta.url);
const pages = ["plugins.md", ...readdirSync(new URL("plugins", DOCS)).map((name) => `plugins/${name}`)];
const manual = pages.map((page) => readFileSync(new URL(page, DOCS), "utf8")).join("\n");

describe("the plugins' manual", () => {
  it("has examples that the Admin API takes without a warning", async () => {
    const examples = [...manual.matchAll(/```json\n(.*?)```/gs)].map(([, text]) => JSON.parse(text));
    expect(examples.length).toBeGreaterThan(15);
    for (const plugins of examples) {
      const { warnings = [] } = await gateway.put("routes/example", { uri: "/example", plugins, status: 0 });
      expect(warnings).toEqual([]);
    }
  });

  it("lists every plugin", async () => {
    const table = manual.slice(manual.indexOf("| Plugin "), manual.indexOf("## Merging"));
    const { body: names } = await gateway.admin("GET", "plugins/list");
    expect(names.filter((name) => !table.includes(name))).toEqual([]);
  });
});
