import { describe, expect, test } from "vitest";
import { useBench } from "../support.ts";

const { gateway, route, call, objection, upstream } = useBench();
const statusOf = async (plugins, target, headers = {}) =>
  (await gateway.raw((await route(plugins)) + target, { headers })).status;

test.for([
  [{ denylist: ["(Baiduspider)/(\\d+)\\.(\\d+)", "bad-bot"] }, "Baiduspider/5.0", 403],
  [{ denylist: ["bad-bot"] }, ["browser", "bad-bot"], 403],
  [{ denylist: ["bad-bot"] }, "Bad-Bot", 200],
  [{ denylist: ["bad-bot"] }, undefined, 403],
  [{ denylist: ["bad-bot"], bypass_missing: true }, undefined, 200],
  [{ allowlist: ["^good-bot$"] }, "good-bot", 200],
  [{ allowlist: ["^good-bot$"] }, "not-good-bot", 403],
])("ua-restriction %j gives %j status %i", async ([config, agent, status]) => {
  expect(await statusOf({ "ua-restriction": config }, "", agent && { "user-agent": agent })).toBe(status);
});

test.for([
  [{ whitelist: ["a.test", "*.a.test"] }, "https://deep.www.A.test:8443/x", 200],
  [{ whitelist: ["*.a.test"] }, "https://a.test/", 403],
  [{ whitelist: ["a.test"] }, "https://a.test@b.test/a.test", 403],
  [{ blacklist: ["B.test"] }, "http://b.TEST./", 403],
  [{ blacklist: ["b.test"] }, "http://a.test/b.test", 200],
  [{ blacklist: ["b.test"] }, "ftp://a.test/", 403],
  [{ whitelist: ["a.test"], bypass_missing: true }, undefined, 200],
])("referer-restriction %j gives %s status %i", async ([config, referer, status]) => {
  expect(await statusOf({ "referer-restriction": config }, "", referer && { referer })).toBe(status);
});

describe("uri-blocker", () => {
  const block_rules = ["root\\.exe", "(a)\\1x", "(b)\\1x", "select.+from users", "/admin/keys"];

  test.for([
    ["/root.exe", 403],
    ["/r%6Fot%2Eexe", 403],
    ["/bbx", 403],
    ["?file=%72oot.exe", 403],
    ["?file=%2572oot.exe", 403],
    ["?q=select+*+from+users", 403],
    ["?q=select%0a*%20from%20users", 403],
    ["/admin;x//keys", 403],
    ["/ROOT.exe?q=select", 200],
  ])("gives %s status %i", async ([target, status]) => {
    expect(await statusOf({ "uri-blocker": { block_rules } }, target)).toBe(status);
  });

  test("can ignore case and explain itself, and blocks nothing without rules", async () => {
    const path = await route({
      "uri-blocker": { block_rules, case_insensitive: true, rejected_code: 404, rejected_msg: "no" },
    });
    expect(await call(`${path}/ROOT.exe`)).toMatchObject({ status: 404, body: { error_msg: "no" } });
    expect(await statusOf({ "uri-blocker": { block_rules: [] } }, "/x")).toBe(200);
  });
});

describe("real-ip", () => {
  const PEER = "10.0.0.1";
  const trusted_addresses = ["10.0.0.0/8"];
  const chain = { source: "http_x_forwarded_for", trusted_addresses };

  test.for([
    [chain, { "x-forwarded-for": "192.0.2.1, 192.0.2.2" }, "192.0.2.2"],
    [chain, { "x-forwarded-for": `192.0.2.1, ${PEER}` }, "192.0.2.1"],
    [chain, { "x-forwarded-for": "192.0.2.1", "cf-connecting-ip": "198.51.100.1" }, "198.51.100.1"],
    [chain, {}, PEER],
    [{ ...chain, recursive: true }, { "x-forwarded-for": "192.0.2.1, 192.0.2.2, 10.0.0.3" }, "192.0.2.2"],
    [{ ...chain, recursive: true }, { "x-forwarded-for": "10.0.0.2, 10.0.0.3" }, "10.0.0.2"],
    [{ ...chain, recursive: true }, { "x-forwarded-for": "192.0.2.1, junk, 10.0.0.3" }, PEER],
    [{ source: "http_x_real_ip", trusted_addresses }, { "x-real-ip": "[2001:DB8::1]:443" }, "2001:db8::1"],
    [{ source: "http_true_client_ip", trusted_addresses }, { "true-client-ip": "192.0.2.1:9080" }, "192.0.2.1"],
    [{ source: "http_x_client", trusted_addresses }, { x_client: "192.0.2.1" }, PEER],
    [{ source: "arg_ip", trusted_addresses }, {}, "192.0.2.9"],
    [{ source: "arg_ip" }, {}, PEER],
  ])("%j takes %j for %s", async ([config, headers, client]) => {
    const path = await route({
      "real-ip": config,
      "ip-restriction": { whitelist: [client] },
      "proxy-rewrite": { headers: { set: { "x-seen": "$remote_addr" } } },
    });
    const { body } = await call(`${path}?ip=192.0.2.9`, {
      headers: { "cf-connecting-ip": PEER, "x-client-ip": "1.1.1.1", ...headers },
    });
    expect(body.headers).toMatchObject({ "x-real-ip": client, "x-client-ip": client, "x-seen": client });
  });
});

test.for([
  [{ "ua-restriction": { allowlist: ["a"], denylist: ["b"] } }, "exactly one"],
  [{ "ua-restriction": { denylist: ["("] } }, "denylist"],
  [{ "referer-restriction": { whitelist: ["https://a.test"] } }, "expected a host"],
  [{ "uri-blocker": { block_rules: ["[a"] } }, "block_rules"],
  [{ "real-ip": { source: "nothing_known" } }, "source"],
  [{ "real-ip": { source: "arg_ip", trusted_addresses: ["10.0.0"] } }, "trusted_addresses"],
])("%j is refused", async ([plugins, reason]) => {
  expect(await objection(plugins)).toContain(reason);
});

test.for([
  [{ "real-ip": { source: "arg_ip" } }, "trusted_addresses"],
  [{ "referer-restriction": { whitelist: ["*a.test"] } }, "write *.a.test"],
])("%j gets a warning", async ([plugins, cure]) => {
  const { warnings } = await gateway.put("routes/warned", { uri: "/warned", plugins, upstream: upstream() });
  expect(warnings.join()).toContain(cure);
});
