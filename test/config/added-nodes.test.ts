import { expect, test } from "vitest";
import { draftOf, memoryLedger } from "./ledger.ts";

const upstream = (hosts: string, seconds = 30) => ({
  nodes: Object.fromEntries([...hosts].map((host) => [`${host}:80`, 1])),
  ...(seconds > 0 && { warm_up_conf: { slow_start_time_seconds: seconds, min_weight_percent: 10 } }),
});

test("a node is stamped when it joins, and keeps the stamp until its ramp is over", () => {
  const { put, clock } = memoryLedger();
  const stamps = (...shape) => put("upstreams/u", upstream(...shape)).record.nodesAddedAt?.["upstreams/u"];
  const start = clock.now;
  expect(stamps("a", 0)).toBeUndefined();
  expect(stamps("ab")).toBeUndefined();
  expect(stamps("abc")).toEqual({ "c:80": start });
  clock.now += 20_000;
  expect(stamps("abcd")).toEqual({ "c:80": start, "d:80": start + 20_000 });
  clock.now += 10_000;
  expect(stamps("abcd", 300)).toEqual({ "d:80": start + 20_000 });
  expect(stamps("abc")).toBeUndefined();
  expect(stamps("abcde", 0)).toBeUndefined();
});

test("a whole configuration and a rollback stamp too, and a stamp is no change", () => {
  const { ledger, commit, clock } = memoryLedger();
  const replace = (hosts) => commit({ type: "replace", drafts: [draftOf("routes/r", { upstream: upstream(hosts) })] });
  const stamps = () => JSON.parse(ledger.snapshot()).records[0].nodesAddedAt;
  replace("a");
  expect(stamps()).toBeUndefined();
  expect(replace("ab").update.written[0].nodesAddedAt).toEqual({ "routes/r": { "b:80": clock.now } });
  expect(replace("ab").revision).toBe(2);
  replace("a");
  clock.now += 5000;
  commit({ type: "restore", revision: 2 });
  expect(stamps()).toEqual({ "routes/r": { "b:80": clock.now } });
  commit({ type: "delete", address: { kind: "routes", id: "r" } });
  commit({ type: "restore", revision: 2 });
  expect(stamps()).toBeUndefined();
});
