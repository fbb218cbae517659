import { expect, test } from "vitest";
import { regionalObject } from "../../src/health/client.ts";
import { decide, isSettled } from "../../src/health/regions/vote.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useServer } from "../support/hooks.ts";
import {
  checkedUpstream,
  expectNoProbes,
  moreProbes,
  probesOf,
  quickProbes,
  startOrigins,
  weightsOf,
} from "./setup.ts";

const gateway = useServer(() => startFaultyGateway({ vars: { PROBE_TOKEN: "from-a-secret" } }));

const REGIONS = ["wnam", "weur", "apac"];
const regionOf = ({ headers }) => headers["x-pulsegate-region"];
const failingFrom =
  (...regions) =>
  (request, response) =>
    response.writeHead(regions.includes(regionOf(request)) ? 503 : 200).end();
const silence = (fault, ...regions) =>
  gateway.inject(({ name }) => (regions.some((region) => name?.endsWith(`@${region}`)) ? fault : undefined));

async function probedFromRegions(origins, fields = {}) {
  const active = quickProbes({ always: true, regions: REGIONS, ...fields });
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(...origins), checks: { active } });
  const records = async () => (await upstream.call("inspect", { name: upstream.name, revision: 0 })).nodes;
  return { ...upstream, records, lastProbe: async () => (await records())[0]?.lastProbe };
}

test("the majority takes a node out and brings it back, and one region alone does neither", async () => {
  const [origin] = await startOrigins(failingFrom("apac"));
  const upstream = await probedFromRegions([origin], {
    req_headers: ["X-Token: $ENV://PROBE_TOKEN", "X-Pulsegate-Region: x"],
  });
  const votes = { wnam: "success", weur: "success", apac: "http_failure" };
  await expect.poll(upstream.lastProbe).toMatchObject({ outcome: "success", votes });
  expect(await upstream.events()).toEqual([]);
  expect(new Set(origin.requests.map(regionOf))).toEqual(new Set(REGIONS));
  expect(origin.requests[0].headers["x-token"]).toBe("from-a-secret");

  origin.behave(failingFrom("apac", "weur"));
  await upstream.becomes(origin, "unhealthy");
  await moreProbes(origin, 6);
  expect(await upstream.events()).toHaveLength(1);
  origin.behave(failingFrom("weur"));
  await upstream.becomes(origin, "healthy");
});

test("regional objects store nothing, hold no alarm, and stop with the upstream", async () => {
  const [origin] = await startOrigins("echo");
  const upstream = await probedFromRegions([origin], { regions: ["oc"] });
  await moreProbes(origin, 2);
  expect(new Set(origin.requests.map(regionOf))).toEqual(new Set(["oc"]));
  const name = `${upstream.name}@oc`;
  expect(await gateway.callObject("UPSTREAM_HEALTH", name, "readAlarm")).toBeNull();
  const tables = "SELECT name FROM sqlite_master WHERE substr(name, 1, 1) != '_'";
  expect(await gateway.objectSql("UpstreamHealth", name, tables)).toEqual([]);
  await upstream.edit({ checks: undefined });
  await expectNoProbes(origin);
});

test("a regional object has its region in its name, and is asked for with the hint", () => {
  const env = { UPSTREAM_HEALTH: { getByName: (...args) => args } };
  expect(regionalObject(env, "upstreams/1", "weur")).toEqual(["upstreams/1@weur", { locationHint: "weur" }]);
});

test.for([{ error: "unreachable" }, { hang: true }])("a region that gives %j has no vote", async (fault) => {
  silence(fault, "apac");
  const [origin] = await startOrigins(503);
  const upstream = await probedFromRegions([origin], { timeout: 60 });
  await upstream.becomes(origin, "unhealthy");
  expect((await upstream.lastProbe()).votes).toEqual({ wnam: "http_failure", weur: "http_failure", apac: null });
  await expect.poll(() => gateway.logs.join()).toMatch(/probe_region_failed.*apac/);
});

test.for([
  [["weur", "apac"], "status 503, but only one region of 3 had a vote"],
  [REGIONS, "no region answered"],
])("with %j silent, a failing probe counts as nothing", async ([silent, detail]) => {
  silence({ error: "unreachable" }, ...silent);
  const upstream = await probedFromRegions(await startOrigins(503));
  await expect.poll(upstream.lastProbe).toMatchObject({ outcome: null, detail });
  expect(await upstream.events()).toEqual([]);
});

test("a round is one call to each region, in which a hung node delays no other's result", async () => {
  const origins = await startOrigins("hang", "echo", "echo", 503);
  const upstream = await probedFromRegions(origins, {
    timeout: 60,
    healthy: { interval: 3600 },
    unhealthy: { interval: 3600 },
  });
  const outcomes = async () => (await upstream.records()).map(({ lastProbe }) => lastProbe?.outcome);
  await expect.poll(outcomes).toEqual([undefined, "success", "success", "http_failure"]);
  expect(gateway.calls.filter(({ name }) => name?.startsWith(`${upstream.name}@`))).toHaveLength(3);
});

test("a region from which every node hangs keeps six probes open at most, and holds up no vote", async () => {
  const hangsFromApac = (request, response) => regionOf(request) !== "apac" && response.end();
  const origins = await startOrigins(...Array(14).fill(hangsFromApac));
  const upstream = await probedFromRegions(origins, { timeout: 60, healthy: { interval: 3600 } });
  const outcomes = async () => (await upstream.records()).map(({ lastProbe }) => lastProbe?.outcome);
  await expect.poll(outcomes).toEqual(Array(14).fill("success"));
  const fromApac = () => origins.flatMap(probesOf).filter((probe) => regionOf(probe) === "apac");
  await expect.poll(() => fromApac().length).toBeGreaterThanOrEqual(6);
  await expect.poll(() => fromApac().filter(({ aborted }) => !aborted).length).toBeLessThanOrEqual(6);
});

const ANSWERS = {
  S: { outcome: "success", detail: "status 200" },
  H: { outcome: "http_failure", detail: "status 503" },
  T: { outcome: "timeout_failure", detail: "timeout" },
  N: { outcome: undefined, detail: "status 418" },
};
const answersOf = (letters) => [...letters].map((letter) => ANSWERS[letter]);

test.for([
  ["H", 1, "http_failure"],
  ["H", 2, undefined],
  ["HNN", 3, undefined],
  ["S", 3, "success"],
  ["SH", 2, "success"],
  ["SH", 3, "success"],
  ["SSHH", 4, "success"],
  ["HTT", 3, "timeout_failure"],
  ["STH", 3, "http_failure"],
  ["SHT", 3, "http_failure"],
  ["NNN", 3, undefined],
])("the answers %s of %i regions decide on %s", ([letters, regions, outcome]) => {
  expect(decide(answersOf(letters), regions).outcome).toBe(outcome);
});

test("a vote that is settled early has the result that any further answers would give", () => {
  const sequences = (length) =>
    length ? sequences(length - 1).flatMap((start) => [..."SHN"].map((last) => start + last)) : [""];
  for (const letters of [1, 2, 3, 4, 5].flatMap(sequences)) {
    const answers = answersOf(letters);
    const heard = answers.findIndex((_, index) => isSettled(answers.slice(0, index + 1), answers.length)) + 1;
    expect(decide(answers.slice(0, heard), answers.length).outcome, letters).toBe(
      decide(answers, answers.length).outcome,
    );
  }
});
