import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Configuration } from "../../src/config/configuration.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { escapedTail, parsePath, parseTarget, percentDecode } from "../../src/http/target.ts";
import { RequestContext } from "../../src/pipeline/context.ts";
import { compileCondition, conditionSchema, revealCondition } from "../../src/routing/conditions.ts";
import { RouteTable } from "../../src/routing/route-table.ts";
import { compileTemplate } from "../../src/routing/template.ts";

const RUNS = { numRuns: 1500 };

function requestFor(url, { method = "GET", headers = {} } = {}) {
  return new RequestContext(
    { method, target: parseTarget(url), headers: HeaderMap.of(headers), body: null, clientAddress: "10.0.0.1" },
    {},
  );
}
const withArguments = (values) => requestFor(`http://h/?${new URLSearchParams(values)}`);

describe("the route index", () => {
  const word = fc.constantFrom("a", "b", "ab");
  const patterns = fc
    .tuple(
      fc.array(fc.oneof(word, fc.constantFrom(":x", ":long")), { maxLength: 3 }),
      fc.constantFrom("", "/", "/*", "/a*", "/*rest"),
    )
    .map(([segments, end]) => segments.map((segment) => `/${segment}`).join("") + end || "/");
  const routes = fc.record({
    uris: fc.array(patterns, { minLength: 1, maxLength: 2 }),
    hosts: fc.option(fc.subarray(["a.com", "x.a.com", "*.a.com", "*.com", "*"], { minLength: 1, maxLength: 2 }), {
      nil: undefined,
    }),
    methods: fc.subarray(["GET", "POST"]),
    priority: fc.integer({ min: 0, max: 2 }),
    status: fc.constantFrom(1, 1, 1, 0),
  });
  const requests = fc.record({
    host: fc.constantFrom("a.com", "x.a.com", "y.x.a.com", "b.org"),
    path: fc
      .tuple(fc.array(word, { maxLength: 4 }), fc.boolean())
      .map(([segments, slash]) => `/${[...segments, ...(slash ? [""] : [])].join("/")}`),
    method: fc.constantFrom("GET", "POST"),
  });

  /** Tries every route against the request, and sorts those that fit by the documented order. */
  function naiveMatch(all, { host, path, method }) {
    const hostRank = (pattern) =>
      pattern === undefined
        ? 0
        : pattern === host
          ? 999
          : pattern[0] === "*" && host.endsWith(pattern.slice(1))
            ? pattern.length
            : -1;
    const fits = (uri) => new RegExp(`^${uri.replace(/\*\w*$/, ".*").replace(/:\w+/g, "[^/]+")}$`).test(path);
    const pathRank = (uri) => (/[:*]/.test(uri) ? uri.search(/[:*]/) : 999);
    const ranks = all.flatMap((route, index) => {
      if (route.status === 0 || (route.methods.length > 0 && !route.methods.includes(method))) return [];
      return (route.hosts ?? [undefined]).flatMap((pattern) =>
        route.uris.filter(fits).map((uri) => [hostRank(pattern), pathRank(uri), route.priority, uri.length, -index]),
      );
    });
    const [best] = ranks
      .filter(([rank]) => rank >= 0)
      .sort((one, other) => other.map((value, index) => value - one[index]).find(Boolean) ?? 0);
    return best && String(-best[4]);
  }

  test("agrees with a naive matcher", async () => {
    await fc.assert(
      fc.property(
        fc.array(routes, { maxLength: 25, size: "max" }),
        fc.array(requests, { minLength: 5 }),
        (all, asked) => {
          const records = all.map((value, index) => ({
            kind: "routes",
            id: String(index),
            value,
            createdIndex: index,
            modifiedIndex: 1,
          }));
          const table = new RouteTable(
            Configuration.EMPTY.withSnapshot({ revision: 1, records: records.toReversed() }),
          );
          for (const request of asked) {
            expect(table.match(requestFor(`http://${request.host}${request.path}`, request), () => {})?.record.id).toBe(
              naiveMatch(all, request),
            );
          }
        },
      ),
      RUNS,
    );
  });
});

describe("paths", () => {
  const paths = fc
    .array(
      fc.constantFrom(
        "/",
        "/",
        "a",
        ".",
        "..",
        "%2e",
        "%2F",
        "%2f",
        "%5c",
        "\\",
        "%20",
        "%25",
        "%",
        "#",
        "é",
        ";",
        "%FF",
      ),
    )
    .map((parts) => `/${parts.join("")}`);
  const parsed = paths
    .map((path) => {
      try {
        return parsePath(path);
      } catch (error) {
        expect(error.status).toBe(400);
        return undefined;
      }
    })
    .filter(Boolean);

  test("a URL parser reads an accepted path as the route did", async () => {
    await fc.assert(
      fc.property(parsed, ({ escaped, decoded }) => {
        expect(new URL(`http://h${escaped}`).pathname).toBe(escaped);
        expect(decoded.split(/[/\\]/)).not.toContain("..");
      }),
      RUNS,
    );
  });

  test("a tail is the escaped form of what matched, and stays below the function's path", async () => {
    await fc.assert(
      fc.property(parsed, fc.nat(), (path, choice) => {
        const slashes = [...path.decoded.matchAll(/\//g)];
        const wanted = path.decoded.slice(slashes[choice % slashes.length].index + 1);
        const tail = escapedTail(path, wanted.length);
        expect(percentDecode(tail).replace(/\/+/g, "/")).toBe(wanted);
        expect(new URL(`http://h/api/${tail}`).pathname).toBe(`/api/${tail}`);
      }),
      RUNS,
    );
  });
});

describe("vars", () => {
  test.each(["$secret://vault/gate", "Bearer $ENV://GATE"])("let nothing equal the stored text %s", (text) => {
    const holds = (rule, v) => compileCondition(revealCondition([rule], { GATE: "x" }))(withArguments({ v }));
    for (const v of [text, "other"]) {
      expect(holds(["arg_v", "==", text], v)).toBe(false);
      expect(holds(["arg_v", "~=", text], v)).toBe(true);
      expect(holds(["arg_v", "in", [text, "other"]], v)).toBe(v === "other");
    }
  });

  test.each([
    [["arg_v", "==", "1"], ["1"], ["1.0", undefined]],
    [
      ["arg_v", 1],
      ["1", "1.0"],
      ["x", "", undefined],
    ],
    [["arg_v", "~=", 1], ["2", "x", undefined], ["1.0"]],
    [["arg_v", "==", null], [undefined], [""]],
    [["arg_v", ">", "9"], ["10"], ["9", "x", undefined]],
    [["arg_v", ">=", 0], ["0"], ["-1", "", undefined]],
    [["arg_v", "<", 1], ["0.5"], ["1", undefined]],
    [["arg_v", "<=", 1], ["1"], ["2", undefined]],
    [["arg_v", "~~", "b+"], ["abc"], ["B", undefined]],
    [["arg_v", "~*", "^b$"], ["B"], ["ab"]],
    [["arg_v", "!", "~~", "b"], ["a", undefined], ["b"]],
    [
      ["arg_v", "IN", ["a", 2]],
      ["a", "2"],
      ["b", undefined],
    ],
    [["arg_v", "has", "a"], ["a"], ["ab", undefined]],
    [
      ["arg_v", "ipmatch", ["10.0.0.0/8", "::1"]],
      ["10.9.9.9", "::1"],
      ["11.0.0.1", "10", undefined],
    ],
  ])("%j", (rule, passing, failing) => {
    const holds = (v) => compileCondition([rule])(withArguments(v === undefined ? {} : { v }));
    expect([passing.filter(holds), failing.filter(holds)]).toEqual([passing, []]);
  });

  test("groups follow Boolean logic at any depth", async () => {
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof({ maxDepth: 4 }, tie("leaf"), tie("group")),
      leaf: fc.boolean().map((truth) => ({ rule: ["arg_v", "==", truth ? "yes" : "no"], truth })),
      group: fc
        .tuple(fc.constantFrom("AND", "OR", "!AND", "!OR", "or"), fc.array(tie("tree"), { minLength: 2, maxLength: 3 }))
        .map(([operator, operands]) => ({
          rule: [operator, ...operands.map(({ rule }) => rule)],
          truth: operands[/and/i.test(operator) ? "every" : "some"](({ truth }) => truth) !== operator.startsWith("!"),
        })),
    }));
    await fc.assert(
      fc.property(tree, ({ rule, truth }) => compileCondition([rule])(withArguments({ v: "yes" })) === truth),
      RUNS,
    );
  });

  test("whatever the write accepts gives true or false for any request", async () => {
    const token = fc.oneof(
      fc.constantFrom(
        "arg_v",
        "cookie_constructor",
        "post_arg.__proto__",
        "==",
        "~=",
        "<",
        "~~",
        "in",
        "has",
        "ipmatch",
        "!",
        "toString",
      ),
      fc.jsonValue({ maxDepth: 1 }),
    );
    const rules = fc
      .tuple(
        fc.constantFrom("arg_v", "cookie___proto__", "http_v", "constructor"),
        fc.array(token, { minLength: 1, maxLength: 3 }),
      )
      .map(([name, rest]) => [[name, ...rest]]);
    await fc.assert(
      fc.property(rules, fc.string(), (vars, v) => {
        fc.pre(conditionSchema.safeParse(vars).success);
        expect(
          compileCondition(vars)(requestFor(`http://h/?v=${encodeURIComponent(v)}`, { headers: { cookie: v, v } })),
        ).toBeTypeOf("boolean");
      }),
      { numRuns: 500 },
    );
  });
});

describe("templates", () => {
  test("text, variables, defaults and escapes join in order, and a value is never expanded again", async () => {
    const parts = fc.oneof(
      fc.stringMatching(/^[ /:}-][a-z{} ]*$/).map((text) => [text, () => text]),
      fc.constantFrom(
        ["${arg_v}", (v) => v],
        ["$arg_v/", (v) => `${v}/`],
        ["${ arg_v ?? other }", (v) => v],
        ["${arg_none ?? a b}", () => "a b"],
        ["${nonsense}", () => ""],
        ["\\$arg_v", () => "$arg_v"],
        ["${constructor}", () => ""],
      ),
    );
    await fc.assert(
      fc.property(fc.array(parts), fc.oneof(fc.string(), fc.constantFrom("$host", "${uri}", "$&")), (chosen, v) => {
        const rendered = compileTemplate(chosen.map(([text]) => text).join("")).render(withArguments({ v }));
        expect(rendered).toBe(chosen.map(([, expected]) => expected(v)).join(""));
      }),
      RUNS,
    );
  });

  test("resolve tells a template in which nothing has a value", () => {
    const resolve = (text) => compileTemplate(text).resolve(withArguments({ v: "1" }));
    expect(["$arg_a $arg_b", "plain", "$arg_a-$arg_v", "${arg_a ?? 5}"].map(resolve)).toEqual([
      undefined,
      undefined,
      "-1",
      "5",
    ]);
  });
});
