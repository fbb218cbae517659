import { expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";

const gateway = useGateway();
const nodes = { "a.example.com:80": 1, "b.example.com:80": 1 };
const lone = { "a.example.com:80": 1 };
const ramp = { slow_start_time_seconds: 30, min_weight_percent: 10 };
const write = (fields) => gateway.admin("PUT", "upstreams/1", { nodes, ...fields });

test.each([
  [{ warm_up_conf: ramp, type: "ewma" }, "warm_up_conf is only supported by the roundrobin upstream type"],
  [{ warm_up_conf: { ...ramp, interval: 31 } }, "interval can't be greater than warm_up_conf.slow_start_time_seconds"],
  [
    {
      warm_up_conf: ramp,
      nodes: [0, 1].map((priority) => ({ host: `n${priority}.example.com`, weight: 1, priority })),
    },
    "warm_up_conf doesn't support an upstream with nodes of different priorities",
  ],
  [{ warm_up_conf: { slow_start_time_seconds: 30 } }, "min_weight_percent"],
  [{ warm_up_conf: { ...ramp, aggression: 0 } }, "aggression"],
  [{ warm_up_conf: { ...ramp, curve: 1 } }, "curve"],
  [{ hedge: {} }, "delay"],
  [{ hedge: { delay: 0 } }, "delay"],
  [{ retry_budget: { percent: 101 } }, "percent"],
  [{ retry_budget: { burst: -1 } }, "burst"],
  [{ nodes: { "a.example.com:80": 2 ** 53 } }, "nodes"],
])("%j is refused", async (fields, message) => {
  const { status, body } = await write(fields);
  expect([status, body.error_msg]).toEqual([400, expect.stringContaining(message)]);
});

test("an upstream inside traffic-split cannot have slow start", async () => {
  const rules = [{ weighted_upstreams: [{ upstream: { nodes, warm_up_conf: ramp } }] }];
  const { body } = await gateway.admin("PUT", "routes/1", { uri: "/", plugins: { "traffic-split": { rules } } });
  expect(body.error_msg).toContain("warm_up_conf is not supported by the upstream of the traffic-split plugin");
});

test.each([
  [{ retries: 0, retry_on: { http_statuses: [503] } }, "retry_on: has no effect: retries is 0"],
  [{ retries: 0, checks: { passive: { max_fails: 2, retry: true } } }, "checks.passive.retry: has no effect"],
  [{ nodes: lone, retry_budget: {} }, "retry_budget: has no effect: a lone node"],
  [{ retry_timeout: 3, checks: { passive: { mode: "disabled" } } }, "retry_timeout: has no effect: the window policy"],
  [{ retry_on: { http_statuses: [508] } }, "508 is never retried"],
  [{ hedge: { delay: 0.2 }, nodes: { ...nodes, "b.example.com:80": 0 } }, "hedge: has no effect"],
  [{ hedge: { delay: 200 }, timeout: { connect: 3, send: 3, read: 3 } }, "hedge.delay: is not below timeout.read"],
  [{ warm_up_conf: { ...ramp, startup_grace_period_seconds: 5 } }, "startup_grace_period_seconds: has no effect"],
  [{ warm_up_conf: { ...ramp, min_weight_percent: 100 } }, "full weight at once"],
  [{ warm_up_conf: { ...ramp, slow_start_time_seconds: 1 } }, "full weight at once"],
])("%j is stored with a warning", async (fields, message) => {
  expect((await write(fields)).body.warnings).toEqual([expect.stringContaining(message)]);
});

test.each([
  { retries: 0, hedge: { delay: 0.2 }, retry_budget: { percent: 5 } },
  { nodes: lone, retries: 2, retry_budget: {}, warm_up_conf: { ...ramp, startup_grace_period_seconds: 0 } },
  { retries: 0, retry_timeout: 0 },
])("%j needs no warning", async (fields) => {
  const { status, body } = await write(fields);
  expect([status < 300, body.warnings]).toEqual([true, undefined]);
});
