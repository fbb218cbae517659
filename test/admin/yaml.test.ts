import * as fc from "fast-check";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { parseYaml, toYaml } from "../../src/admin/yaml.ts";

const read = (text) => parseYaml(text, new Map());

test.each([
  "a: {\n  b: [\n    1\n  ]\n}\nc: [\n  x\n]",
  "a: [1, -2, +3, 010, 0o17, 0x1F, 1.5, -.5, 1., 1e3, 0b11, 1_000, -0x1, 1:30, 1.2.3, 2026-01-02]",
  "a: [true, False, TRUE, tRUE, yes, off, ~, null, Null, '1', \"true\"]\nb:\nc: <<",
  "%YAML 1.1\n---\na: [yes, No, on, OFF, 010, 09, 1_000, 0b11, -0x1F, 1:30, 1.5]",
  "a: !!str 1\nb: !!int '2'\nc: !own text\nd: !own [1]\ne: !own {f: 1}",
  "a: &a {x: 1, y: 1}\nb: &b {z: 3}\nc: {y: 2, <<: [*a, *b]}\nd: {<<: *a, x: 4}",
  'a: |\n  one\n   two\nb: >-\n  one\n  two\n\n  three\r\nc: "\\u00e9\n  d"',
  '\ufeff{\n\t"a": [1,\n\t2], "__proto__": {"b": 1}\n}',
  "# nothing",
])("reads %j as the CLI's parser does", (text) => {
  expect(JSON.stringify(read(text))).toBe(JSON.stringify(parse(text, { merge: true, logLevel: "error" })));
});

test("a key is the text that was written", () => {
  expect(read("a: {1.10: x, True: y, 010: z}")).toEqual({ a: { "1.10": "x", True: "y", "010": "z" } });
});

test.each([
  ["a: .inf", ".inf or .nan"],
  ["a: 1\n---\nb: 2", "not valid YAML"],
  ["a: 1\nb: *secret", /at line 2$/],
  ["a: 1\n'a': 2", "repeats a key"],
  ["[".repeat(100_000), "not valid YAML"],
])("refuses document %#", (text, reason) => {
  expect(() => read(text)).toThrow(reason);
});

test("what either library writes, both read back", () => {
  const tricky = fc.constantFrom(
    "1.10",
    "-.5",
    "0o7",
    "1e3",
    "null",
    "~",
    "true",
    "no",
    "a: b",
    " a\n b\n",
    "\x7f\x85",
  );
  const value = fc.oneof(tricky, fc.string(), fc.string({ unit: "binary" }), fc.integer(), fc.boolean());
  const key = fc.oneof(tricky, fc.string({ minLength: 1 })).filter((name) => name !== "<<");
  fc.assert(
    fc.property(fc.dictionary(key, fc.oneof(value, fc.array(value)), { noNullPrototype: true }), (a) => {
      expect(read(toYaml({ a }))).toEqual({ a });
      expect(parse(toYaml({ a }))).toEqual({ a });
      expect(read(stringify({ a }))).toEqual(parse(stringify({ a })));
    }),
    { numRuns: 200 },
  );
});
