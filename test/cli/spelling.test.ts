import { expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { envFor, pulsegate } from "./run.ts";

const gateway = useGateway();
const origin = useOrigin();

async function sync(text) {
  const env = { ...envFor(gateway), VERSION: "2" };
  const { code, output } = await pulsegate("sync a.yaml --yes", { files: { "a.yaml": text }, env });
  expect(code, output).toBe(0);
  return (await gateway.admin("GET", "configs")).body;
}

test.each([
  "1.10",
  "1.0",
  "1e3",
  "0x1F",
  "0o17",
  "+5",
  "-0",
  ".5",
  "5.",
  "1e40000",
  "True",
  "false",
  "12345678901234567890",
])("%s keeps its spelling wherever text is expected", async (word) => {
  const { routes, consumers } = await sync(`x-word: &word ${word}
routes:
  - uri: /a
    name: ${word}
    labels: {direct: ${word}, aliased: *word}
    plugins:
      proxy-rewrite: {headers: {x-version: ${word}}}
      response-rewrite: {body: ${word}, headers: {set: {x-version: ${word}}}}
    upstream: {desc: ${word}, nodes: {"${origin.node}": 1}}
consumers:
  - {username: ada, desc: ${word}, plugins: {key-auth: {key: ${word}}}}`);
  expect(routes[0]).toMatchObject({ name: word, labels: { direct: word, aliased: word }, upstream: { desc: word } });
  expect(consumers[0]).toMatchObject({ desc: word, plugins: { "key-auth": { key: word } } });
  const response = await gateway.fetch("/a");
  const seen = [await response.text(), response.headers.get("x-version"), origin.requests.at(-1).headers["x-version"]];
  expect(seen).toEqual([word, word, word]);
});

test("a number stays one where a number is meant, or where nothing is lost", async () => {
  const { routes } = await sync(`x-time: &time 1.50
routes:
  - uri: /a
    labels: {time: *time, version: \${{VERSION}}}
    priority: \${{VERSION}}
    timeout: {connect: *time, send: 1, read: 1}
    plugins:
      limit-count: {count: 1e3, time_window: 60.0}
      proxy-rewrite: {headers: {x-count: 5}}`);
  expect(routes[0]).toMatchObject({
    labels: { time: "1.50", version: "2" },
    priority: 2,
    timeout: { connect: 1.5 },
    plugins: { "limit-count": { count: 1000, time_window: 60 }, "proxy-rewrite": { headers: { "x-count": 5 } } },
  });
});

test("a condition compares with the text, unless it orders numbers", async () => {
  const vars = '[[arg_v, "==", 1.10], [arg_v, in, [1.10, 2]], [arg_n, ">", 1.50]]';
  const { routes } = await sync(`routes: [{uri: /a, plugins: {}, vars: ${vars}}]`);
  expect(routes[0].vars.map((rule) => rule[2])).toEqual(["1.10", ["1.10", 2], 1.5]);
});

test("the Admin API reads YAML in the same way", async () => {
  const text =
    "routes: [{uri: /a, priority: 1.0, labels: {1.10: 1.10}, plugins: {proxy-rewrite: {headers: {x-v: 1.10}}}}]";
  await gateway.admin("PUT", "configs", text, { headers: { "content-type": "application/yaml" } });
  expect((await gateway.admin("GET", "configs")).body.routes).toMatchObject([
    { priority: 1, labels: { "1.10": "1.10" }, plugins: { "proxy-rewrite": { headers: { "x-v": "1.10" } } } },
  ]);
});

test("the choices of a JSON Schema keep their spelling where it asks for text", async () => {
  const { routes } = await sync(`routes:
  - uri: /a
    plugins:
      request-validation:
        header_schema: {properties: {x-version: {enum: [1.10, 2]}}}
        body_schema: {properties: {text: {type: string, const: 1.10}, amount: {enum: [1.10]}}}`);
  expect(routes[0].plugins["request-validation"]).toEqual({
    header_schema: { properties: { "x-version": { enum: ["1.10", "2"] } } },
    body_schema: { properties: { text: { type: "string", const: "1.10" }, amount: { enum: [1.1] } } },
  });
});
