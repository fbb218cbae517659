import { expect, test } from "vitest";
import { NEEDS_RELAY } from "../../src/telemetry/totals/client.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { runIn, temporaryDirectory } from "../support/project.ts";
import { CLI, envFor, pulsegate } from "./run.ts";

const gateway = useGateway();
const [good, bad, locked, mock] = [useOrigin(), useOrigin(500), useOrigin(401), useOrigin()];
const status = (flags = "", env = envFor(gateway)) => pulsegate(`status ${flags}`, { env });
const answerWith = (checkers) =>
  mock.behave(({ url }, response) => response.end(JSON.stringify(url.includes("revisions") ? { list: [] } : checkers)));

test("shows each node's health, as a table or as JSON", async () => {
  expect((await status()).output).toBe("No upstream has health checks.\n");

  const active = { always: true, healthy: { interval: 1 }, unhealthy: { interval: 1, http_failures: 1 } };
  await gateway.put("upstreams/web", { nodes: { [good.node]: 1, [bad.node]: 1 }, checks: { active } });
  const table = async () => (await status()).stdout;
  await expect.poll(table).toMatch(new RegExp(`upstreams/web +${bad.node} +unhealthy +yes +\\d+ ms +\\d{4}\\S+Z +\\w`));
  await expect.poll(table).toMatch(new RegExp(`^UPSTREAM +NODE +STATE.*${good.node} +healthy +yes +\\d+ ms`, "s"));

  await gateway.control("PUT", `upstreams/web/nodes/${good.node}`, { override: "unhealthy" });
  expect(await table()).toContain(`${good.node}  drained (healthy)`);

  const [{ name, nodes }] = JSON.parse((await status("--json")).stdout);
  expect(name).toBe("/apisix/upstreams/web");
  expect(nodes).toContainEqual(expect.objectContaining({ id: bad.node, status: "unhealthy", port: bad.port }));
});

test("a node of which no probe has said anything is not called healthy", async () => {
  await gateway.put("upstreams/web", { nodes: { "idle.example.com:80": 1 }, checks: { passive: {} } });
  expect((await status()).stdout).toMatch(/idle.example.com:80 +not probed/);

  await gateway.put("upstreams/web", { nodes: { [locked.node]: 1 }, checks: { active: { always: true } } });
  await expect.poll(async () => (await status()).stdout).toMatch(/ unknown .*status 401 is in neither list/);
});

test("shows the last minute's traffic beside health, for nodes without checks too", async () => {
  await gateway.put("upstreams/web", { nodes: { [good.node]: 1, "spare.example.com:80": 0 }, checks: { passive: {} } });
  await gateway.put("routes/shop", { uri: "/shop", upstream_id: "web" });
  await gateway.put("routes/old", { uri: "/old", upstream: { nodes: { [bad.node]: 1 } } });
  for (const path of ["/shop", "/shop", "/shop", "/old", "/nowhere"]) await gateway.raw(path);

  await expect.poll(async () => (await status()).stdout).toMatch(/^\(no route\) +1 +0 /m);
  const { stdout } = await status();
  expect(stdout).toMatch(new RegExp(`^upstreams/web +${good.node} .* 3 +0 +\\d+ ms +\\d+ ms$`, "m"));
  expect(stdout).toMatch(/^upstreams\/web +spare.example.com:80 .* 0 +- +- +-$/m);
  expect(stdout).toMatch(new RegExp(`^routes/old +${bad.node} +unchecked .* 1 +1 \\(100%\\) `, "m"));
  expect(stdout).toMatch(/^ROUTE +REQUESTS +ERRORS +P50 +P99\nold +1 +1 .*\nshop +3 +0 /m);
});

test("shows health, and why there is no traffic, when that cannot be read", async () => {
  mock.behave(({ url }, response) => {
    if (url.includes("traffic")) response.writeHead(501).end(JSON.stringify({ error_msg: NEEDS_RELAY }));
    else response.end(JSON.stringify(url.includes("revisions") ? { list: [] } : []));
  });
  expect(await status("", envFor(mock))).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/checks.\nNo traffic is shown. .* only with the RELAY binding.\n$/),
  });
  await mock.restore();
});

test("a wrong key is refused, and not passed to a backend", async () => {
  await gateway.put("routes/all", { uri: "/*", upstream: { nodes: { [mock.node]: 1 } } });
  const result = await status("", { ...envFor(gateway), ADMIN_KEY: "nearly-right" });
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("refused the key") });
  expect(mock.requests).toEqual([]);
});

test("an upstream that cannot be read is listed as unknown, and its text cannot steer the terminal", async () => {
  answerWith([{ name: "/apisix/upstreams/web", nodes: [], error_msg: "no answer\x1b[2J" }]);
  expect((await status("", envFor(mock))).stdout).toMatch(/upstreams\/web +- +unknown .* no answer\uFFFD\[2J/);
});

test.each([
  ["--watch", (state) => `a:80  ${state}`],
  ["--watch --json", (state) => `\n[{"name":"web","nodes":[{"id":"a:80","status":"${state}"}]}]\n`],
])("%s follows changes, and outlasts an outage", async (flags, shown) => {
  const nodeIs = (state) => answerWith([{ name: "web", nodes: [{ id: "a:80", status: state }] }]);
  nodeIs("healthy");
  const watcher = runIn(temporaryDirectory(), [...CLI, "status", ...flags.split(" ")], envFor(mock));
  await expect.poll(() => `\n${watcher.output()}`).toContain(shown("healthy"));
  mock.behave("reset");
  await expect.poll(watcher.output).toContain("No answer");
  nodeIs("unhealthy");
  await expect.poll(watcher.output).toContain(shown("unhealthy"));
  watcher.pressCtrlC();
  await watcher.finished;
});
