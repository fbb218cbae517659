import { expect, it } from "vitest";
import { inTurn, useBench } from "../support.ts";

const { route, call, objection } = useBench();

const ONCE = { count: 1, time_window: 3600 };
const CLIENTS = [
  "2001:db8:0:1::1",
  "2001:DB8:0:1:ffff:0:0:2",
  "2001:db8:0:2::1",
  "203.0.113.1",
  "203.0.113.2",
  "::ffff:203.0.113.2",
];

async function statusesUnder(plugins) {
  const path = await route(plugins);
  return inTurn(
    CLIENTS.length,
    async (index) => (await call(path, { headers: { "cf-connecting-ip": CLIENTS[index] } })).status,
  );
}

it.each([
  ["limit-count", ONCE],
  ["limit-count", { ...ONCE, key: "http_x_absent" }],
  ["limit-count", { ...ONCE, key_type: "var_combination", key: "$remote_addr $host $arg_a $uri_param_a" }],
  ["limit-count", { rules: [{ ...ONCE, key: "$remote_addr" }] }],
  ["limit-req", { rate: 0.001, burst: 0, key: "remote_addr" }],
])("%s with %j counts a /64 as one client, and each IPv4 address apart", async (name, config) => {
  expect(await statusesUnder({ [name]: { ...config, ipv6_prefix: 64 } })).toEqual([200, 503, 200, 200, 200, 503]);
});

it("takes any prefix, and without one counts each address", async () => {
  expect((await statusesUnder({ "limit-count": { ...ONCE, ipv6_prefix: 62 } })).slice(0, 3)).toEqual([200, 503, 503]);
  expect((await statusesUnder({ "limit-count": ONCE })).slice(0, 3)).toEqual([200, 200, 200]);
});

it.each([0, 129, 1.5, "64", null])("refuses the prefix %j", async (ipv6_prefix) => {
  expect(await objection({ "limit-count": { ...ONCE, ipv6_prefix } })).toMatch(/limit-count.*ipv6_prefix.*1 to 128/);
});
