import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decode } from "../../src/cli/file/decode.ts";
import { parseText } from "../../src/cli/file/parse.ts";
import { toFileText } from "../../src/cli/file/write.ts";
import { pulsegate } from "./run.ts";

function read(content, format = "YAML", variables = {}) {
  const parsed = parseText(decode(Buffer.from(content)), format, variables);
  return parsed.document ?? parsed;
}

const DOCUMENT = { routes: [{ id: 1, uri: "/café", desc: "one\ntwo\n", plugins: {} }] };
const CLEAN = {
  YAML: "routes:\n  - id: 1\n    uri: /café\n    desc: |\n      one\n      two\n    plugins: {}\n",
  JSON: JSON.stringify(DOCUMENT, null, "\t"),
};
const utf16 = (text) => Buffer.from(text, "utf16le");

describe.each(["YAML", "JSON"])("%s reads the same", (format) => {
  test.each([
    ["as it is", (text) => text],
    ["with a byte-order mark", (text) => `\uFEFF${text}`],
    ["in UTF-16LE", (text) => utf16(`\uFEFF${text}`)],
    ["in UTF-16BE", (text) => utf16(`\uFEFF${text}`).swap16()],
    ["in UTF-16LE with no mark", utf16],
    ["in UTF-16BE with no mark", (text) => utf16(text).swap16()],
    ["with CRLF", (text) => text.replaceAll("\n", "\r\n")],
    ["with CR", (text) => text.replaceAll("\n", "\r")],
    ["with #END", (text) => `${text}\n#END`],
    ["with DOS's end-of-file mark", (text) => `${text}\x1a`],
  ])("%s", (_, save) => expect(read(save(CLEAN[format]), format)).toEqual(DOCUMENT));
});

test("anchors and merges are resolved", () => {
  expect(read("x-a: &a {p: 1, q: 2}\nb: *a\nc: {<<: *a, q: 3}")).toMatchObject({
    b: { p: 1, q: 2 },
    c: { p: 1, q: 3 },
  });
});

test.each([
  ["id: 7", { id: 7 }],
  ["id: 7.0", { id: 7 }],
  ["id: 007", { id: "007" }],
  ["upstream_id: 1.10", { upstream_id: "1.10" }],
  ["id: 1.5", { id: "1.5" }],
  ["id: 1e3", { id: "1e3" }],
  ["id: 512345678901234567", { id: "512345678901234567" }],
  ["username: 42", { username: "42" }],
  ["1.10: 1.50", { "1.10": 1.5 }],
])("a number that is a name keeps its spelling: %s", (text, value) =>
  expect(read(`routes:\n- ${text}`).routes).toEqual([value]),
);

describe("variables", () => {
  const variables = { PORT: "8080", ON: "true", PIN: "007", TRICKY: 'x"\nb: ${{PORT}} #', EMPTY: "" };
  test.each([
    ["a: ${{PORT}}", 8080],
    ["a: ${{ PORT := 1 }}", 8080],
    ["a: ${{UNSET:=80}}", 80],
    ["a: ${{UNSET:=}}", ""],
    ["a: ${{EMPTY:=x}}", ""],
    ["a: ${{ON}}", true],
    ["a: ${{PIN}}", "007"],
    ['a: "${{PORT}}"', "8080"],
    ["a: [${{PORT}}, {b: ${{UNSET:=http://x}}}]", [8080, { b: "http://x" }]],
    ['a: {"${{UNSET:=web}}:${{PORT}}": 1}', { "web:8080": 1 }],
    ["a: ${{TRICKY}}", variables.TRICKY],
    ["a: $${{PORT}}", "${{PORT}}"],
    ['a: {"$${{": "}}"}', { "${{": "}}" }],
    ["a: 1 # ${{UNSET}}", 1],
  ])("%s", (text, a) => expect(read(text, "YAML", variables)).toEqual({ a }));

  test("in JSON", () => {
    expect(read('{"a": ${{PORT}}, "b": "${{PORT}}"}', "JSON", variables)).toEqual({ a: 8080, b: "8080" });
  });
});

describe("a file that cannot be read names the cause and the line, and quotes no value", () => {
  test.each([
    ["a.yaml", "a: 1\nb: ${{TOKEN}} hunter2", 2, "the variable TOKEN is not set"],
    ["a.yaml", "a: ${{constructor}}", 1, "is not set"],
    ["a.yaml", "a: ${{TOKEN:-hunter2}}", 1, "${{NAME:=default}}"],
    ["a.yaml", "a: hunter2${{", 1, "write $${{"],
    ["a.yaml", Buffer.from("a: 1\nb: hunter2é\n", "latin1"), 2, "save it as UTF-8"],
    ["a.yaml", Buffer.from([0xff, 0xfe, 0, 0, 97, 0, 0, 0]), 1, "UTF-32"],
    ["a.yaml", "routes: []\n\0\0\0", 2, "U+0000"],
    ["a.yaml", "a:\n\tkey: hunter2", 2, "tab"],
    ["a.yaml", "a:\n\u00a0\u00a0key: hunter2", 2, "no-break"],
    ["a.yaml", "a:\n  key:\u00a0hunter2\n  b: 1", 2, "no-break"],
    ["a.yaml", 'a: 1\nkey: "hunter2', 2, "cut off"],
    ["a.yaml", 'key: "\\hunter2"\na: 1', 1, "backslash"],
    ["a.yaml", "key: *hunter2", 1, "no anchor"],
    ["a.yaml", "key: !hunter2", 1, "tags"],
    ["a.yaml", "key: &hunter2", 1, "anchor"],
    ["a.yaml", "key: “hunter2”", 1, "typographic"],
    ["a.yaml", "a: {key:hunter2}", 1, 'lacks its ": "'],
    ["a.yaml", "a: {{ hunter2 }}", 1, "template"],
    ["a.yaml", "routes: []\nroutes: []", 2, "twice"],
    ["a.yaml", "routes: []\n---\nupstreams: []", 2, "second document"],
    ["a.yaml", "routes:\n<<<<<<< HEAD\n  - a\n=======\n", 2, "merge conflict"],
    ["a.yaml", "a: &a [*a]", 1, "contains itself"],
    ["a.yaml", "a: .inf", 1, "finite"],
    ["a.yaml", "- hunter2", 1, "top level"],
    ["a.yaml", "", 1, "empty"],
    ["a.yaml", "routes:\n#END\n", 1, "empty"],
    ["a.json", '{"routes": [\n{"key": "hunter2"}', 2, "cut off"],
    ["a.json", '{\n"key": hunter2\n}', 2, "double quotes"],
    ["a.json", '{\n// hunter2\n"routes": []}', 2, "comment"],
  ])("%s %j", async (name, content, line, cause) => {
    const { code, output } = await pulsegate(`validate ${name}`, { files: { [name]: content } });
    expect(code).toBe(1);
    expect(output).toContain(`${name}:${line}: error: `);
    expect(output).toContain(cause);
    expect(output).not.toContain("hunter2");
  });
});

test.each(["YAML", "JSON"])("any configuration written as %s reads back unchanged", async (format) => {
  const pieces = [
    "$",
    "{",
    "}",
    "${{",
    "}}",
    "${{A}}",
    "\n",
    "\r",
    " ",
    "\t",
    "#END",
    "<<",
    "“",
    "”",
    "007",
    "1.0",
    ": ",
  ];
  const odd = ["\uFEFF", "\u00a0", "\u0085", "\x1a", "\0", "\ud800", "\\", '"', "'", "~", "no", "__proto__"];
  const text = fc.oneof(fc.string({ unit: fc.constantFrom(...pieces, ...odd), maxLength: 5 }), fc.string());
  const number = fc.oneof(fc.integer(), fc.double({ noNaN: true, noDefaultInfinity: true }));
  const value = fc.oneof(text, number, fc.array(text), fc.constantFrom(null, true));
  // Once Node 24's JSON.parse has seen a key with a backslash, it can misread other keys as that one.
  const key = text.filter((name) => !name.includes("\\"));
  const config = fc.dictionary(fc.oneof(key, fc.constantFrom("id", "username", "group_id")), value);
  await fc.assert(
    fc.property(config, (custom) => {
      const json = JSON.stringify({ routes: [{ plugins: { custom } }] });
      expect(JSON.stringify(read(toFileText(JSON.parse(json), format), format, { A: "set" }))).toBe(json);
    }),
    { numRuns: 500 },
  );
});
