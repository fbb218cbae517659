import { expect, test } from "vitest";
import { changesBetween, renderChanges } from "../../src/cli/changes.ts";
import { Plugins } from "../../src/pipeline/registry.ts";

const documentWith = (mine) => ({ routes: [{ id: "a", uri: "/a", plugins: { mine } }] });

function diff(current, wanted, plugins = []) {
  const lines = renderChanges(changesBetween(current, wanted, new Plugins(plugins)));
  return lines.map(({ text }) => text).join("\n");
}

test.each([
  ["is not known to the command", []],
  ["has a secret field that only the gateway knows of", [{ name: "mine", priority: 1 }]],
])("a diff masks the credential of a plugin that %s", (_, plugins) => {
  const current = { decrypted: documentWith({ pin: "hunter2-old" }), encrypted: documentWith({ pin: "$ENC://1.a.b" }) };
  const shown = diff(current, documentWith({ pin: "hunter2-new" }), plugins);
  expect(shown).toContain('pin: "****** (changed)"');
  expect(shown).not.toContain("hunter2");
});

test("a resource that is too different to align is shown whole", () => {
  const listing = (prefix) => documentWith({ list: Array.from({ length: 1500 }, (_, index) => prefix + index) });
  const shown = diff({ decrypted: listing("a"), encrypted: listing("a") }, listing("b"), [
    { name: "mine", priority: 1 },
  ]);
  expect([shown.match(/^- +- a\d+$/gm).length, shown.match(/^\+ +- b\d+$/gm).length]).toEqual([1500, 1500]);
});
