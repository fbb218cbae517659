import { expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway({ entry: "test/plugin-api/attempts-worker.ts" });
const [broken, origin] = [useOrigin("reset"), useOrigin()];

test("onAttempt gives each attempt its own headers and tells its outcome, whatever another listener throws", async () => {
  const nodes = [broken, origin].map(({ port }, index) => ({ host: "127.0.0.1", port, weight: 1, priority: -index }));
  await gateway.put("routes/1", { uri: "/a", plugins: { numbering: {} }, upstream: { nodes, retries: 1 } });
  const response = await gateway.fetch("/a");
  expect(JSON.parse(response.headers.get("x-heard"))).toEqual([
    { upstream: "routes/1", node: broken.node, isHedge: false, failure: "connection" },
    { upstream: "routes/1", node: origin.node, isHedge: false, status: 200 },
  ]);
  expect([broken, origin].map(({ requests }) => requests[0].headers["x-attempt"])).toEqual(["1", "2"]);
  await expect.poll(() => gateway.logs.join()).toContain("attempt_listener_failed");
});

test("reviewMetadata warns of a write, or refuses it", async () => {
  const write = async (isWrong) => (await gateway.admin("PUT", "plugin_metadata/numbering", { isWrong })).body;
  expect((await write(false)).warnings).toEqual(["isWrong: is set"]);
  expect((await write(true)).error_msg).toMatch(/^invalid configuration: .*isWrong.*is set/);
});
