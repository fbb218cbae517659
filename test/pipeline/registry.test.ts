import { build } from "esbuild";
import { expect, it } from "vitest";
import { Plugins } from "../../src/pipeline/registry.ts";
import { BUILTINS_WITH_ENDPOINTS } from "../../src/plugins/batch/public-api.ts";
import { BUILTIN_PLUGINS } from "../../src/plugins/index.ts";
import { repeat, statusesOf, useBench } from "../plugins/support.ts";
import { PROJECT_ROOT } from "../support/bundle.ts";

const { gateway, call, upstream } = useBench();

it("no built-in plugin is evaluated when the Worker starts", async () => {
  const { metafile } = await build({
    entryPoints: ["src/index.ts"],
    absWorkingDir: PROJECT_ROOT,
    bundle: true,
    write: false,
    metafile: true,
    packages: "external",
    external: ["*.txt"],
  });
  const atStart = new Set(["src/index.ts"]);
  for (const file of atStart)
    for (const { path, kind } of metafile.inputs[file]?.imports ?? []) if (kind !== "dynamic-import") atStart.add(path);
  expect([...atStart].filter((file) => /^src\/plugins\/|^jose|^uuid/.test(file))).toEqual(["src/plugins/index.ts"]);
});

it("work loads the plugins that it requires, and no others", async () => {
  const plugins = new Plugins([], BUILTIN_PLUGINS);
  const priorities = (names) => names.map((name) => plugins.require(name)?.priority);
  expect(await plugins.loading(priorities, ["cors", "unknown", "key-auth"])).toEqual([4000, undefined, 2500]);
  expect([...plugins.keys()]).toEqual(["cors", "key-auth"]);
  expect(plugins.loading(priorities, ["cors"])).toEqual([4000]);
});

it("the list of built-in plugins is true of them", async () => {
  const plugins = [...(await new Plugins([], BUILTIN_PLUGINS).loadAll())];
  expect(plugins.map(([name]) => name)).toEqual(plugins.map(([, { name }]) => name));
  expect(plugins.filter(([, { endpoint }]) => endpoint).map(([name]) => name)).toEqual(BUILTINS_WITH_ENDPOINTS);
});

it("a cold isolate applies every plugin to its first requests, wherever it is configured", async () => {
  const restricted = { "key-auth": { key: "barred" }, "ip-restriction": { whitelist: ["10.0.0.1"] } };
  await gateway.put("configs", {
    global_rules: [{ id: "1", plugins: { "request-id": {} } }],
    services: [{ id: "1", plugins: { "key-auth": {} }, upstream: upstream() }],
    consumer_groups: [{ id: "1", plugins: { redirect: { uri: "/away" } } }],
    consumers: [
      { username: "barred", plugins: restricted },
      { username: "moved", group_id: "1", plugins: { "key-auth": { key: "moved" } } },
    ],
    routes: [{ id: "1", uri: "/*", service_id: "1", vars: [["post_arg.a", "==", "1"]], plugins: { cors: {} } }],
  });
  await gateway.restart();
  const send = (apikey) =>
    call("/a", { method: "POST", headers: { apikey, "content-type": "application/json" }, body: '{"a":1}' });
  const replies = await Promise.all(repeat(6, (index) => send(["barred", "moved", "unknown"][index % 3])));
  expect(statusesOf(replies)).toEqual([403, 302, 401, 403, 302, 401]);
  for (const { headers } of replies)
    expect(headers).toMatchObject({ "x-request-id": expect.any(String), "access-control-allow-origin": "*" });
});
