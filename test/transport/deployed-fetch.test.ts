import { beforeEach, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway({ entry: "test/transport/deployed-fetch-worker.ts" });
const well = useOrigin();
const sick = useOrigin();

const fetchesOf = (reply) => JSON.parse(reply.headers.get("x-fetches"));
/** Many nodes on one server: functions differ by path. */
const functionsOn = (server, count, extra = {}) =>
  Array.from({ length: count }, (_, index) => ({
    weight: 1,
    priority: 1,
    function: { "aws-lambda": { function_uri: `${server.namedUrl}/${index}`, ...extra } },
  }));
const batchOf = (pipeline) =>
  gateway.fetch("/apisix/batch-requests", { method: "POST", body: JSON.stringify({ pipeline }) });

beforeEach(async () => {
  await Promise.all([well.restore(), sick.restore()]);
  await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
});

test("IP nodes are served and probed, though fetch refuses them", async () => {
  sick.behave(500);
  await gateway.put("routes/1", {
    uri: "/a",
    upstream: {
      nodes: { [well.node]: 1, [sick.node]: 1 },
      checks: { active: { always: true, unhealthy: { http_failures: 1 } } },
    },
  });
  await expect
    .poll(async () => (await gateway.control("GET", "routes/1")).body.nodes.map(({ status }) => status))
    .toEqual(["healthy", "unhealthy"]);
  await expect.poll(async () => (await gateway.fetch("/a")).status).toBe(200);

  await gateway.put("routes/1", { uri: "/a", plugins: { "aws-lambda": { function_uri: well.url } } });
  expect(await (await gateway.fetch("/a")).text()).toBe("error code: 1003");
});

test("Cloudflare's page for a dead origin is retried, counted by both checks, and never shown", async () => {
  await sick.stop();
  const nodes = [sick, well].map(({ port }, index) => ({ host: "localhost", port, weight: 1, priority: -index }));
  const firstNode = async () => (await gateway.control("GET", "routes/1")).body.nodes[0];
  for (const checks of [{ passive: { unhealthy: { tcp_failures: 1 } } }, { active: { always: true } }]) {
    await gateway.admin("DELETE", "routes/1");
    await gateway.put("routes/1", { uri: "/a", upstream: { nodes, checks } });
    if (checks.passive) expect((await gateway.fetch("/a")).status).toBe(200);
    await expect.poll(firstNode).toMatchObject({ status: "unhealthy", counter: { http_failure: 0 } });
  }
  await gateway.put("routes/1", { uri: "/a", upstream: { nodes: nodes.slice(0, 1) } });
  expect(await (await gateway.fetch("/a")).json()).toEqual({ error_msg: "the upstream could not be reached" });
});

test("hung nodes give their connections back, so the ninth node is not left queueing", async () => {
  sick.behave("hang");
  await gateway.put("routes/1", {
    uri: "/a",
    upstream: { nodes: [...functionsOn(sick, 8, { timeout: 100 }), { host: "localhost", port: well.port, weight: 1 }] },
  });
  const reply = await gateway.fetch("/a");
  expect([reply.status, fetchesOf(reply)]).toEqual([200, { made: 9, pending: 0, queued: 0 }]);
});

test("retries stay within the subrequests of the free plan", async () => {
  await sick.stop();
  await gateway.put("routes/1", { uri: "/a", upstream: { nodes: functionsOn(sick, 80), retries: 1000 } });
  const reply = await gateway.fetch("/a");
  expect([reply.status, fetchesOf(reply).made]).toEqual([502, 20]);
});

test("a batch never queues for a connection, and running out of subrequests is not held against the node", async () => {
  const checks = { passive: { unhealthy: { tcp_failures: 1 } }, all_unhealthy: "reject" };
  await gateway.put("routes/1", { uri: "/a", upstream: { nodes: { [well.namedNode]: 1 }, checks } });
  const reply = await batchOf(Array(55).fill({ path: "/a" }));
  const statuses = (await reply.json()).map(({ status }) => status);
  expect([statuses.toSorted(), fetchesOf(reply).queued]).toEqual([[...Array(50).fill(200), ...Array(5).fill(503)], 0]);
  expect((await gateway.fetch("/a")).status).toBe(200);
});
