import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compileFilter, compileRegex } from "../../src/support/regex.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";

const { pattern } = fc.letrec((tie) => ({
  atom: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom("a", "b", "A", ".", "[ab]", "[^a]", "\\w", "\\n", "\\1", "()"),
    fc
      .tuple(fc.constantFrom("(", "(", "(?:", "(?<name>"), tie("pattern"))
      .map(([opening, inner]) => `${opening}${inner})`),
  ),
  term: fc.oneof(
    { maxDepth: 3 },
    fc.tuple(tie("atom"), fc.constantFrom("", "", "*", "+", "?", "*?", "+?", "??", "{2}", "{0,2}", "{1,}")),
    fc.tuple(tie("atom"), fc.constantFrom("", "^", "$", "\\b", "\\B")),
    fc.tuple(fc.constantFrom("(?=", "(?!", "(?<=", "(?<!"), tie("pattern"), fc.constant(")")),
  ),
  pattern: fc
    .array(fc.array(tie("term"), { maxLength: 3 }), { minLength: 1, maxLength: 2 })
    .map((branches) => branches.map((terms) => terms.flat().join("")).join("|")),
}));

function isValid(source) {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

/** The branch that is added never matches, and is too costly for the runtime's engine at any length. */
const forMatcher = (source, flags) => compileRegex(`${source}|(?:(?:(?:x*)*)*)*y`, flags);
const matchesOf = (engine, text) =>
  [...text.matchAll(engine)].map((match) => [match.index, [...match.indices], match.groups, ...match]);

describe("the matcher", () => {
  test("finds what the runtime's engine finds, captures included", async () => {
    const text = fc.string({ unit: fc.constantFrom("a", "a", "b", "A", " ", "\n"), maxLength: 6 });
    const sources = pattern.filter((source) => source.length < 60 && !/name.*name/.test(source) && isValid(source));
    await fc.assert(
      fc.property(sources, fc.constantFrom("", "i", "m", "s"), text, (source, flags, input) => {
        const regex = forMatcher(source, `dg${flags}`);
        try {
          expect(matchesOf(regex, input)).toEqual(matchesOf(new RegExp(source, `dg${flags}`), input));
        } catch (error) {
          // These two are not linear, and may use up the budget even on a short text.
          fc.pre(!(/\\1|\(\?<[=!]/.test(source) && error.message.includes("too costly")));
          throw error;
        }
      }),
      { numRuns: 2000 },
    );
  });

  test.each([
    ["a{,2}{b}{1,x}]", "a{,2}{b}{1,x}]"],
    ["a{2,}?a{1}a{0,1}", "aaaaa"],
    ["[]a|[^]b|[\\](|)]+|[[]", "ab](|)["],
    ["\\cJ\\c1\\c*[\\c1]", "\n\\c1\\cc\x11"],
    ["\\x41\\x4\\u0041\\u{2}", "Ax4Auu"],
    ["\\0\\08\\101\\400\\8\\18", "\0\x008A 08\x018"],
    ["\\2(a)\\1\\2[(]\\(", "\x02aa\x02(("],
    ["\\2(a)(b)\\2\\10", "abb\x08"],
    ["(a)(b)(c)(d)(e)(f)(g)(h)(i)(j)\\10", "abcdefghijj"],
    ["\\k<a(b)>\\1(?<=b)", "k<ab>b"],
    ["(?<\\u0061é>b)\\k<a\\u{e9}>", "bb"],
    ["(?:(?<n>a)|(?<n>b))\\k<n>", "aa ab bb"],
    ["(?=a)*a(?!b){2}", "ab ac"],
    ["(?i:a(?-i:b)(?s-i:.c))", "Ab\nc AB\nc"],
    ["a/\n😀+", "a/\n😀😀"],
  ])("reads %j as the runtime's engine does", (source, text) => {
    const expected = matchesOf(new RegExp(source, "dg"), text);
    expect(expected).not.toEqual([]);
    expect(matchesOf(forMatcher(source, "dg"), text)).toEqual(expected);
  });

  test.each([
    ["^(a+)+$", `${"a".repeat(16_000)}!`],
    ["^(a|a)*$", `${"a".repeat(16_000)}!`],
    ["(\\w+\\s?)*;", "a".repeat(16_000)],
    [".*.*.*.*.*=", "a".repeat(16_000)],
    ["^(?=(a*)*b)", "a".repeat(16_000)],
    ["^(a?){40}a{40}b", "a".repeat(40)],
  ])("decides %s on a text that would hang a backtracking engine", (source, text) => {
    expect(compileRegex(source).test(text)).toBe(false);
  });

  test("applies a group's own flags", () => {
    const regex = compileRegex("^(?i:a+)+b$");
    expect(["b", "B"].map((last) => regex.test("aA".repeat(50) + last))).toEqual([true, false]);
  });

  test("replaces in a long text, once or throughout", () => {
    const text = "id=12;".repeat(20_000);
    expect(text.replace(compileRegex("(?P<key>\\w+)=(\\d+)", "g"), "$2:$<key>")).toBe("12:id;".repeat(20_000));
    expect(text.replace(compileRegex("(?i)(ID)=\\d+"), "$1")).toBe(`id${text.slice(5)}`);
  });

  test("gives up on what cannot be made linear, and works again afterwards", () => {
    const regex = compileRegex("^(a+)+\\1$");
    expect(() => regex.test(`${"a".repeat(100)}!`)).toThrow("too costly");
    expect(regex.test("a".repeat(100))).toBe(true);
    expect(() => "a".repeat(50_000).replace(compileRegex("a.*b|a", "g"), "")).toThrow("too costly");
  });

  test("holds all the texts of a filter to one budget", () => {
    const matches = compileFilter("(.?){900}!");
    expect(matches("a".repeat(100))).toBe(false);
    expect(() => Array.from({ length: 1000 }, () => matches("a".repeat(100)))).toThrow("too costly");
  });

  test.each([
    ["(a{1000}){1000}", "too large"],
    ["(?:){999999999}", "too large"],
    [`${"(".repeat(100)}${")".repeat(100)}`, "nested too deeply"],
    ["a".repeat(9000), "at most 8192"],
    ["\\Aa", "PCRE"],
  ])("refuses pattern %#", (source, reason) => {
    expect(() => compileRegex(source)).toThrow(reason);
  });
});

describe("in the gateway", () => {
  const origin = useOrigin();
  const gateway = useGateway();
  const route = (id, source) =>
    gateway.put(`routes/${id}`, {
      uri: `/${id}/*`,
      name: `${"a".repeat(200)}!`,
      vars: [["arg_q", "~~", source]],
      upstream: { nodes: { [`127.0.0.1:${origin.port}`]: 1 } },
    });
  const statusOf = async (id, value) => (await gateway.fetch(`/${id}/?q=${value}`)).status;

  test("ordinary patterns route", async () => {
    await route("segments", "^(/[a-z]+)+$");
    await route("ahead", "^(?!/internal)(?=.*\\d)/.*$");
    expect(await statusOf("segments", "/one/two".repeat(50))).toBe(200);
    expect(await statusOf("segments", `${"/one/two".repeat(50)}/3`)).toBe(404);
    expect(await statusOf("ahead", "/v1")).toBe(200);
    expect(await statusOf("ahead", "/internal/v1")).toBe(404);
  });

  test("no request or list filter hangs the isolate", async () => {
    await route("nested", "^(a+)+$");
    await route("echo", "^(a+)+\\1$");
    expect(await statusOf("nested", `${"a".repeat(8000)}!`)).toBe(404);
    expect(await statusOf("echo", `${"a".repeat(8000)}!`)).toBe(400);
    expect((await gateway.admin("GET", `routes?name=${encodeURIComponent("^(a+)+$")}`)).body.total).toBe(0);
    expect(await statusOf("nested", "a".repeat(8000))).toBe(200);
  });
});
