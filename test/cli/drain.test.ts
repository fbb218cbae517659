import { beforeEach, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { envFor, pulsegate } from "./run.ts";

const gateway = useGateway();
const [one, other] = [useOrigin(), useOrigin()];
const run = (line, options = {}) => pulsegate(line, { env: envFor(gateway), ...options });
const upstream = () => ({ nodes: { [one.node]: 1, [other.node]: 1 }, checks: { passive: {} } });

async function answerers(path) {
  const names = new Set();
  for (let request = 0; request < 4; request++) names.add((await (await gateway.fetch(path)).json()).name);
  return names;
}

async function drained() {
  const { body } = await gateway.control("GET");
  return body.flatMap(({ name, nodes }) => nodes.filter(({ override }) => override).map(({ id }) => `${name} ${id}`));
}

beforeEach(async () => {
  await gateway.put("configs", {
    routes: [
      { id: "shared", uri: "/shared", upstream_id: "web" },
      { id: "own", uri: "/own", upstream: upstream() },
    ],
    upstreams: [{ id: "web", ...upstream() }],
  });
  for (const { node } of [one, other]) await run(`undrain ${node}`);
});

test("drain takes a node out of one upstream, and undrain puts it back", async () => {
  expect(await run(`drain web ${one.node}`)).toMatchObject({ code: 0, stderr: "" });
  expect(await drained()).toEqual([`/apisix/upstreams/web ${one.node}`]);
  await expect.poll(() => answerers("/shared")).toEqual(new Set([other.name]));
  expect((await run(`undrain upstreams/web ${one.node}`)).code).toBe(0);
  await expect.poll(() => answerers("/shared")).toEqual(new Set([one.name, other.name]));
});

test.each(["roundrobin", "failover"])("the very next request avoids a drained node under %s", async (type) => {
  await gateway.put("upstreams/web", { ...upstream(), type });
  await expect.poll(() => answerers("/shared")).toContain(one.name);
  await run(`drain web ${one.node}`);
  expect(await answerers("/shared")).toEqual(new Set([other.name]));
});

test("with no upstream named it drains the node everywhere, and says where it cannot", async () => {
  await gateway.put("routes/bare", { uri: "/bare", upstream: { nodes: { [one.node]: 1 } } });
  const result = await run(`drain ${one.node}`);
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("keeps its requests from routes/bare") });
  expect(await drained()).toHaveLength(2);
});

test("it asks before draining an upstream's last node", async () => {
  await run(`drain web ${one.node}`);
  const result = await run(`drain web ${other.node}`, { answer: () => "n\n" });
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("no node in service") });
  expect(await drained()).toHaveLength(1);
});

test.each([
  ["drain", "NODE is missing"],
  ["drain 127.0.0.1", "could be 127.0.0.1:"],
  ["drain wbe a.example.com", "No upstream with checks is named wbe"],
  ["undrain web a.example.com", "no checked node a.example.com in web"],
])("%s changes nothing and says why", async (line, message) => {
  expect(await run(line)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  expect(await drained()).toEqual([]);
});
