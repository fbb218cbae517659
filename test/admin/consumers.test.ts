import { beforeEach, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { empty, expectRefusal, statusAt, times, UPSTREAM, upstreamOf } from "./helpers.ts";

const origin = useOrigin();
const gateway = useGateway({ vars: { JACKS_KEY: "from-env" } });
beforeEach(() => empty(gateway));

const keyed = (key) => ({ plugins: { "key-auth": { key } } });

test("credentials belong to a consumer, and go with it", async () => {
  const path = "consumers/jack/credentials";
  await expectRefusal(gateway.admin("PUT", `${path}/1`, keyed("k")), 404, "consumer not found");
  await gateway.put("routes/1", { uri: "/a", upstream: upstreamOf(origin), plugins: { "key-auth": {} } });
  for (const username of ["jack", "jack2"]) await gateway.put("consumers", { username });
  await gateway.put("consumers/jack2/credentials/1", keyed("other"));
  expect(await gateway.admin("GET", path)).toMatchObject({ status: 404, body: { message: "Key not found" } });
  expect(await gateway.admin("PUT", `${path}/1`, keyed("k"))).toMatchObject({
    status: 201,
    body: { key: `/apisix/${path}/1` },
  });
  expect((await gateway.admin("GET", path)).body).toMatchObject({
    total: 1,
    list: [{ value: { id: "1", ...keyed("k") } }],
  });
  expect((await gateway.admin("GET", "consumers")).body.total).toBe(2);
  expect(await statusAt(gateway, "/a?apikey=k")).toBe(200);

  expect((await gateway.admin("DELETE", "consumers/jack")).status).toBe(200);
  await gateway.put("consumers/jack", {});
  expect([await statusAt(gateway, "/a?apikey=k"), await statusAt(gateway, "/a?apikey=other")]).toEqual([401, 200]);
  await gateway.put("consumers/jill", keyed("k"));
});

test.each([
  ["consumers/a", { plugins: { nothing: {} } }, "invalid plugins configuration: unknown plugin [nothing]"],
  [
    "consumers/a",
    { plugins: { "key-auth": {} } },
    'invalid plugins configuration: failed to check the configuration of plugin key-auth err: property "key" is required',
  ],
  ["consumers/a.b", {}, 'property "username"'],
  ["consumers/jack/credentials/1", { plugins: { cors: {} } }, "only an authentication plugin"],
  ["consumers/jack/credentials/1", { plugins: { "key-auth": { key: "k" }, "jwt-auth": {} } }, "one plugin"],
])("%s with %j is refused", async (path, body, message) => {
  await gateway.put("consumers/jack", {});
  await expectRefusal(gateway.admin("PUT", path, body), 400, expect.stringContaining(message));
});

test.each([
  ["key-auth", { key: "k" }],
  ["basic-auth", { username: "u", password: "p" }],
  ["jwt-auth", { key: "k", secret: "s".repeat(32) }],
])("a key of %s has one holder", async (name, config) => {
  const body = { plugins: { [name]: config } };
  await gateway.put("consumers/jack", body);
  await gateway.put("consumers/jack", body);
  await gateway.put("consumers/jill", {});
  for (const path of ["consumers/jill", "consumers/jill/credentials/1"])
    await expectRefusal(
      gateway.admin("PUT", path, body),
      400,
      `duplicate key of plugin ${name} found with consumer: jack`,
    );
  await gateway.put("consumers/jack", {});
  await gateway.put("consumers/jill", body);
});

test("a key is a duplicate through a reference and in a race, but may be swapped in one revision", async () => {
  await gateway.put("consumers/jack", keyed("$ENV://JACKS_KEY"));
  expect((await gateway.admin("PUT", "consumers/jill", keyed("from-env"))).status).toBe(400);
  const replies = await Promise.all(times(10, (n) => gateway.admin("PUT", `consumers/c${n}`, keyed("wanted"))));
  expect(replies.filter(({ status }) => status === 201)).toHaveLength(1);
  for (const keys of ["ab", "ba"])
    await gateway.put("configs", { consumers: times(2, (n) => ({ username: `c${n}`, ...keyed(keys[n]) })) });
});

test("a plugin stands in one global rule", async () => {
  await gateway.put("global_rules/1", { plugins: { cors: {} } });
  const message = "plugin 'cors' already exists in global rule with id '1'";
  await expectRefusal(gateway.admin("PUT", "global_rules/2", { plugins: { cors: {} } }), 400, message);
});

test.each([
  ["routes", "route", { uri: "/a" }],
  ["services", "service"],
  ["plugin_configs", "plugin config"],
  ["global_rules", "global rule"],
  ["consumer_groups", "consumer group"],
  ["consumers", "consumer"],
])("an upstream that traffic-split names in %s must exist, and is then in use", async (kind, name, fields?) => {
  const body = { ...fields, plugins: { "traffic-split": { rules: [{ weighted_upstreams: [{ upstream_id: 1 }] }] } } };
  await expectRefusal(gateway.admin("PUT", `${kind}/x`, body), 400, expect.stringContaining("upstream id [1]"));
  await gateway.put("upstreams/1", UPSTREAM);
  await gateway.put(`${kind}/x`, body);
  const message = `can not delete this upstream, plugin in ${name} [x] is still using it now`;
  await expectRefusal(gateway.admin("DELETE", "upstreams/1"), 400, message);
  await gateway.admin("DELETE", `${kind}/x`);
  expect((await gateway.admin("DELETE", "upstreams/1")).status).toBe(200);
});

test("an upstream inside a plugin takes no reference that would never be resolved", async () => {
  const weighted_upstreams = [{ upstream: { ...UPSTREAM, type: "$ENV://JACKS_KEY" } }];
  const body = { plugins: { "traffic-split": { rules: [{ weighted_upstreams }] } } };
  await expectRefusal(gateway.admin("PUT", "services/1", body), 400, expect.stringContaining('property "type"'));
});
