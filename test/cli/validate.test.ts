import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { temporaryDirectory } from "../support/project.ts";
import { pulsegate } from "./run.ts";

const validate = (text, options = {}) => pulsegate("validate a.yaml", { files: { "a.yaml": text }, ...options });
const placesIn = ({ stdout }) => stdout.match(/^a\.\w+:\d+: error: \S+(?=:)/gm);

test("gives each problem's line and field, and the near name for a typo", async () => {
  const result = await validate(`# shop
routes:
  - id: a
    uri: /a
    methods:
      - GET
      - FETCH
    upstrem_id: web
    plugins:
      aws-lamda: {}
  - id: b
    uri: /b
    upstream_id: missing
upstream: []
`);
  expect(result.code).toBe(1);
  expect(result.stdout.trimEnd().split("\n")).toEqual([
    expect.stringMatching(/^a.yaml:7: error: routes\[0\].methods\[1\]: .*GET, POST/),
    expect.stringMatching(/^a.yaml:8: error: routes\[0\].upstrem_id: .*did you mean "upstream_id"/),
    expect.stringMatching(/^a.yaml:10: error: routes\[0\].plugins.aws-lamda: .*did you mean "aws-lambda"/),
    expect.stringMatching(/^a.yaml:13: error: routes\[1\].upstream_id: .*missing/),
    expect.stringMatching(/^a.yaml:14: error: upstream: .*did you mean "upstreams"/),
    "a.yaml has 5 errors.",
  ]);
});

test("lists everything unsupported in a file from APISIX in one run", async () => {
  const result = await validate(`routes:
  - uri: /a
    filter_func: "function(vars) return true end"
    plugins:
      serverless-pre-function: {functions: []}
      kafka-logger: {}
    upstream:
      type: roundrobin
      scheme: grpc
      discovery_type: consul
      nodes: {"a.example.com:80": 1}
ssls:
  - {id: 1, cert: x}
stream_routes:
  - {id: 1}
#END
`);
  expect(placesIn(result)).toEqual([
    "a.yaml:3: error: routes[0].filter_func",
    "a.yaml:5: error: routes[0].plugins.serverless-pre-function",
    "a.yaml:6: error: routes[0].plugins.kafka-logger",
    "a.yaml:9: error: routes[0].upstream.scheme",
    "a.yaml:10: error: routes[0].upstream.discovery_type",
    "a.yaml:12: error: ssls",
    "a.yaml:14: error: stream_routes",
  ]);
});

test("lists every problem of one resource, whichever kind of check finds it", async () => {
  const result = await validate(`routes:
  - uri: /a
    uris: [/b]
    priority: high
    service_id: lost
    plugins:
      limit-req: {_meta: {priority: first}, rate: 1, burst: 1}
      traffic-split: {rules: [{weighted_upstreams: [{upstream_id: gone}]}]}
      aws-lambda: {timeout: soon}
    upstream:
      type: chash
      retries: many
      nodes: [{port: 80, weight: heavy}]
      checks: {active: {http_req_body: x, port: http}}
`);
  const lines = result.stdout
    .replaceAll(/^a.yaml:\d+: error: routes\[0\]/gm, "")
    .trimEnd()
    .split("\n");
  expect(lines).toEqual([
    ": only one of uri or uris is allowed",
    expect.stringMatching(/^.priority: wrong type/),
    expect.stringMatching(/^.service_id: .*lost/),
    expect.stringMatching(/^.plugins: .*gone/),
    expect.stringMatching(/^.plugins.limit-req._meta.priority: wrong type/),
    expect.stringMatching(/^.plugins.limit-req.key: .*required/),
    expect.stringMatching(/^.plugins.aws-lambda.timeout: wrong type/),
    expect.stringMatching(/^.plugins.aws-lambda: .*"function_uri" is required/),
    ".upstream.key: missing key",
    expect.stringMatching(/^.upstream.retries: wrong type/),
    expect.stringMatching(/^.upstream.nodes\[0\].weight: wrong type/),
    '.upstream.nodes[0]: property "host" is required',
    expect.stringMatching(/^.upstream.checks.active.port: wrong type/),
    expect.stringMatching(/^.upstream.checks.active.http_req_body: .*cannot send a body/),
    "a.yaml has 14 errors.",
  ]);
});

test.each([
  ['nodes: {"a.example.com:443": 1}', 'set scheme to "https"'],
  ["scheme: http, nodes: [{host: a.example.com, port: 8443, weight: 1}]", 'set scheme to "https"'],
  ['scheme: https, nodes: {"a.example.com:80": 1}', 'set scheme to "http"'],
  ["nodes: {a.example.com: 1}, checks: {active: {always: true, port: 443}}", 'set checks.active.type to "https"'],
  ['scheme: https, nodes: {"a.example.com:443": 1, b.example.com: 1}', /^a.yaml is valid/],
])("weighs the port against the scheme in %s", async (fields, text) => {
  expect((await validate(`upstreams: [{id: a, ${fields}}]`)).stdout).toMatch(text);
});

test("lists every faulty condition, and warns of the sound upstream beside them", async () => {
  const { stdout } = await validate(`routes:
  - uri: /a
    vars: [[nothing, "==", 1], [OR, [arg_a, "=!", 1], [arg_b, ">", x]]]
    upstream: {nodes: {"a.example.com:443": 1}}
upstreams:
  - {id: a, scheme: htps, nodes: {"a.example.com:443": 1}}
`);
  expect(stdout.trimEnd().split("\n")).toEqual([
    'a.yaml:3: error: routes[0].vars: unknown variable "nothing"',
    "a.yaml:3: error: routes[0].vars: invalid operator '=!'",
    "a.yaml:3: error: routes[0].vars: expected a number to compare with",
    expect.stringMatching(/^a.yaml:4: warning: .*port 443/),
    expect.stringMatching(/^a.yaml:6: error: upstreams\[0\].scheme/),
    "a.yaml has 4 errors.",
  ]);
});

test("follows an alias or a merge to the line that holds the mistake", async () => {
  const result = await validate(`x-common: &common
  priority: high
  upstream: &web
    nodes: {"a.example.com:80": 1}
    retries: many
routes:
  - {<<: *common, uri: /a}
  - {uri: /b, upstream: *web}
`);
  expect(placesIn(result)).toEqual([
    "a.yaml:2: error: routes[0].priority",
    "a.yaml:5: error: routes[0].upstream.retries",
    "a.yaml:5: error: routes[1].upstream.retries",
  ]);
});

test("says when a wrong type is a matter of quotes", async () => {
  const { stdout } = await validate('routes: [{uri: /a, plugins: {}, priority: "${{P:=1}}"}]');
  expect(stdout).toMatch(/priority: .*without quotes/);
});

test("gives lines in JSON too", async () => {
  const files = { "a.json": { routes: [{ uri: "/a", plugins: {}, priority: "high" }] } };
  expect(placesIn(await pulsegate("validate a.json", { files }))).toEqual(["a.json:6: error: routes[0].priority"]);
});

test("a warning has its line, and fails only --strict", async () => {
  const { code, stdout, cwd } = await validate(`routes:
  - uri: /a
    plugins:
      azure-functions:
        function_uri: https://a.example.com/api
        ssl_verify: false
`);
  expect(code).toBe(0);
  expect(stdout).toMatch(/^a.yaml:6: warning: routes\[0\].plugins.azure-functions.ssl_verify: .+\na.yaml is valid/);
  const strict = await pulsegate("validate a.yaml --strict", { cwd });
  expect(strict).toMatchObject({ code: 1, stdout: expect.stringContaining("has 1 warning") });
  expect((await pulsegate("validate a.yaml --strict", { files: { "a.yaml": "routes: []" } })).code).toBe(0);
});

describe("with custom plugins", () => {
  function project(files = {}) {
    const cwd = temporaryDirectory({ "package.json": '{"dependencies": {"pulsegate": "file:x.tgz"}}', ...files });
    cpSync(join(PROJECT_ROOT, "template"), cwd, { recursive: true, force: false });
    symlinkSync(join(PROJECT_ROOT, "node_modules"), join(cwd, "node_modules"));
    return cwd;
  }
  const using = (plugin) => `routes:\n  - uri: /a\n    plugins:\n      ${plugin}\n`;

  test("the sample project is valid", async () => {
    const result = await pulsegate("validate pulsegate.yaml", { cwd: project() });
    expect(result).toMatchObject({ code: 0, output: "pulsegate.yaml is valid.\n" });
  });

  test("a plugin's own schema checks its configuration, from a subdirectory too", async () => {
    const { stdout } = await validate(using("require-tenant: {tenats: [a]}"), { cwd: join(project(), "src") });
    expect(stdout).toMatch(/a.yaml:4: error: routes\[0\].plugins.require-tenant.tenats: .*did you mean "tenants"/);
  });

  test("--plugins names another list, which may import what only a Worker has", async () => {
    const cwd = project({
      "other.ts": `import { DurableObject } from "cloudflare:workers";
        import * as z from "zod";
        export class Counter extends DurableObject {}
        export default [{ name: "aws-lambda", priority: 1, schema: z.object({ size: z.int() }), create: () => ({}) }];`,
    });
    const check = (plugin) =>
      pulsegate("validate a.yaml --plugins other.ts", { cwd, files: { "a.yaml": using(plugin) } });
    expect((await check("aws-lambda: {size: 1}")).code).toBe(0);
    expect(placesIn(await check("aws-lambda: {size: big}"))).toEqual([
      "a.yaml:4: error: routes[0].plugins.aws-lambda.size",
    ]);
  });

  test.each([
    ["export default {};", "must be an array of plugins"],
    ["export default [", "src/plugins.ts:1"],
    ['import "not-installed"; export default [];', "npm install"],
  ])("explains a list that cannot be loaded: %s", async (source, message) => {
    const result = await validate("routes: []", { cwd: project({ "src/plugins.ts": source }) });
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  });

  test("the src/plugins.ts of an unrelated project is not run", async () => {
    const cwd = project({ "package.json": "{}", "src/plugins.ts": 'throw new Error("ran");' });
    expect((await validate("routes: []", { cwd })).code).toBe(0);
  });
});
