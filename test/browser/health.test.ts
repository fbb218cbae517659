import { beforeEach, expect, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";
import { addressOf, NEWS, nodes, PASSIVE, PROBED, useConsole } from "./console.ts";

const gateway = useServer(startFaultyGateway);
const [first, second] = [useOrigin(), useOrigin()];
const open = useConsole(gateway);
let a: string;
let b: string;

beforeEach(async () => {
  gateway.inject();
  await Promise.all([first.restore(), second.restore()]);
  [a, b] = [addressOf(first), addressOf(second)];
});

const putUpstream = (id: string, checks?: unknown) => gateway.put(`upstreams/${id}`, { nodes: nodes(a, b), checks });
const fail = (id: string, node: string) => gateway.control("POST", `upstreams/${id}/nodes/${node}/failures`);
const overrideOf = async (id: string, node: string) =>
  (await gateway.control("GET", `upstreams/${id}/nodes/${node}`)).body.override;

test("follows a node down and back up, with cause, latency and timeline", async () => {
  await putUpstream("shop", PROBED);
  const { page, shows, row } = await open();
  await shows("h1").toBe("Nothing is down");

  second.behave(503);
  await shows("h1").toBe("1 node is down in shop");
  await expect.poll(() => page.title()).toBe("1 node is down in shop · Pulsegate");
  expect(await row(b).innerText()).toMatch(/^Down\s[\s\S]*probe: status 503 · \d+\ss\sago\s+\d+ ms/);
  expect(await row(a).innerText()).toMatch(/^Up\s/);

  second.behave();
  await shows("h1").toBe("Nothing is down");
  const stretches = () =>
    row(b)
      .locator(".timeline i")
      .evaluateAll((all) => all.map((stretch) => stretch.title));
  await expect
    .poll(stretches)
    .toEqual([/^Up until/, /^Down from .*status 503/, /^Up from .*status 200/].map((t) => expect.stringMatching(t)));
  expect(await row(a).getByRole("img").getAttribute("aria-label")).toBe("Never out");
  await page.getByText("2 recent changes").click();
  await shows("details").toMatch(/Up[\s\S]*status 200[\s\S]*Down[\s\S]*status 503/);
});

test("draws an outage to the scale of the chosen period", async () => {
  await putUpstream("scale", PASSIVE);
  await fail("scale", a);
  const { page, row, button } = await open();
  // Without the gateway's time the page goes by its own clock, which the test can move.
  await page.route("**/apisix/**", async (route) => route.fulfill({ json: await (await route.fetch()).json() }));
  await page.clock.setSystemTime(Date.now() + 30 * 60_000);
  await button("1 h").click();
  const share = () =>
    row(a)
      .locator(".timeline .bad")
      .evaluate((outage) => outage.clientWidth / outage.parentElement.clientWidth);
  await expect.poll(share).toBeCloseTo(0.5, 1);
  await button("5 min").click();
  await expect.poll(share).toBe(1);
});

test("puts an upstream with no healthy node first, and names it in the first line", async () => {
  await Promise.all([putUpstream("a-fine", PASSIVE), putUpstream("b-hurt", PASSIVE), putUpstream("c-gone", PASSIVE)]);
  await Promise.all([fail("b-hurt", a), fail("c-gone", a), fail("c-gone", b)]);
  const { shows } = await open();
  await shows("h1").toBe("No healthy node in c-gone");
  await shows("h2").toBe("c-gone\nb-hurt\na-fine");
  await shows(".heading p").toMatch(/^6 nodes in 3 upstreams: 3\sdown, 3\sup/);
});

test("tells a failing node and a forced one from a healthy one", async () => {
  await putUpstream("shaky", { passive: {} });
  await fail("shaky", a);
  await gateway.control("PUT", `upstreams/shaky/nodes/${b}`, { override: "healthy" });
  const { shows, button } = await open();
  await shows("h1").toBe("Nothing is down, but 1 node is failing");
  await shows(".state").toBe("Failing\nForced up");
  await button(`Restore ${b}`).click();
  await button("Restore").click();
  await shows(".state").toBe("Failing\nUp");
});

test("starts no probing, and does not call an unwatched node up", async () => {
  await Promise.all([putUpstream("quiet", { active: {} }), putUpstream("bare")]);
  const { shows, nextPoll, page } = await open();
  await shows("h1").toBe("Nothing is known to be down");
  await shows(".state").toBe("Idle\nIdle\nUnchecked\nUnchecked");
  expect(await page.getByRole("region", { name: "bare" }).getByRole("button").count()).toBe(0);
  await nextPoll();
  await nextPoll();
  expect((await gateway.control("GET", "upstreams/quiet")).body.running).toBe(false);
  expect([...first.requests, ...second.requests]).toEqual([]);

  await gateway.put("routes/quiet", { uri: "/", upstream_id: "quiet" });
  await gateway.fetch("/");
  await shows("h1").toBe("Nothing is down");
});

test("drains a node of its traffic, and restores it once confirmed", async () => {
  await gateway.put("routes/inline", { uri: "/drain", upstream: { nodes: nodes(a, b), checks: PASSIVE } });
  const served = async () => {
    const ports = new Set();
    for (let sent = 0; sent < 4; sent++) ports.add((await (await gateway.fetch("/drain")).json()).port);
    return ports;
  };
  const { shows, button } = await open();
  await button(`Drain ${a}`).click();
  await shows("h1").toBe("Nothing is down, but 1 node is drained");
  await expect.poll(served).toEqual(new Set([second.port]));

  await button(`Restore ${a}`).click();
  await shows("dialog").toContain("It will take traffic");
  await button("Restore").click();
  await shows("h1").toBe("Nothing is down");
  await expect.poll(served).toEqual(new Set([first.port, second.port]));
});

test("drains a function by its URI", async () => {
  const uri = `http://${b}/api/orders`;
  const azure = { "azure-functions": { function_uri: `${uri}?code=x` } };
  const listed = [
    { host: "127.0.0.1", port: first.port, weight: 1 },
    { weight: 1, function: azure },
  ];
  await gateway.put("upstreams/mixed", { nodes: listed, checks: PASSIVE });
  const { shows, button } = await open();
  await button(`Drain ${uri}`).click();
  await shows("tr.drained th").toContain(`Azure ${uri}`);
  expect(await overrideOf("mixed", encodeURIComponent(uri))).toBe("unhealthy");
});

test("asks before draining the last healthy node, even when the screen is behind", async () => {
  await putUpstream("last", PASSIVE);
  const { page, shows, button } = await open();
  await shows("h1").toBe("Nothing is down");
  const held = [];
  await page.route("**/news?*", (route) => held.push(route));
  await expect.poll(() => held.length).toBe(1);
  await fail("last", b);

  await button(`Drain ${a}`).click();
  await shows("dialog h2").toBe("Drain the last healthy node?");
  await button("Cancel").click();
  await button(`Drain ${a}`).click();
  await shows("dialog h2").toBe("Drain the last healthy node?");
  expect(await overrideOf("last", a)).toBe(null);
  await page.unrouteAll();
  await button("Drain anyway").click();
  await shows("h1").toBe("No healthy node in last");
  expect(await overrideOf("last", a)).toBe("unhealthy");
});

test("does not count a node of weight 0 as one to fall back on", async () => {
  await gateway.put("upstreams/weightless", { nodes: { [a]: 1, [b]: 0 }, checks: PASSIVE });
  await fail("weightless", a);
  await (await open()).shows("h1").toBe("No healthy node in weightless");
});

test("says so when a health object is unavailable, and when a drain fails", async () => {
  await Promise.all([putUpstream("lost", PASSIVE), putUpstream("well", PASSIVE)]);
  const { page, shows, nextPoll } = await open();
  await shows("h1").toBe("Nothing is down");
  const breaks = (id: string) => gateway.inject(({ name }) => (name === id ? { error: "out of order" } : undefined));

  breaks("upstreams/lost");
  await nextPoll();
  await shows("h1").toBe("The health of lost is unknown");
  await shows(".state").toBe("Unknown\nUnknown\nUp\nUp");
  await shows("[role=alert]").toContain("unavailable");

  await page.route("**/nodes/*", (route) => route.abort());
  await page.getByRole("region", { name: "well" }).getByRole("button").first().click();
  await shows("dialog").toMatch(/Drain failed\s+The gateway did not answer/);
});

test("withdraws its verdict while the gateway is out of reach, and recovers", async () => {
  await putUpstream("far", PASSIVE);
  const { page, shows, nextPoll } = await open();
  await shows("h1").toBe("Nothing is down");
  await page.context().setOffline(true);
  await nextPoll(NEWS);
  await shows(".heading").toMatch(/Health cannot be read\s+Below is the last reading/);
  await shows("h2").toBe("far");
  await page.context().setOffline(false);
  await nextPoll();
  await shows("h1").toBe("Nothing is down");
});

test("reads events only after a change, and the configuration only after a write", async () => {
  await putUpstream("thrift", PASSIVE);
  const { shows, nextPoll, callsTo } = await open();
  const afterTwoPolls = async () => {
    await nextPoll();
    await nextPoll();
    return [callsTo("/events"), callsTo("/outline")];
  };
  expect(await afterTwoPolls()).toEqual([0, 1]);
  await fail("thrift", a);
  await nextPoll();
  await shows("summary").toBe("1 recent change");
  expect(await afterTwoPolls()).toEqual([1, 1]);
  await putUpstream("added");
  await nextPoll();
  await shows("h2").toBe("thrift\nadded");
  expect(await afterTwoPolls()).toEqual([1, 2]);
});

test("pauses while the tab is hidden, and reads no health from the other pages", async () => {
  await putUpstream("asleep", PASSIVE);
  const { page, shows, requests, go, nextPoll, callsTo } = await open();
  // Headless Chromium never hides a tab.
  const hide = (value: boolean) =>
    page.evaluate((hidden) => {
      Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  await shows("h1").toBe("Nothing is down");
  await hide(true);
  await fail("asleep", a);
  const before = requests.length;
  await page.clock.runFor(60_000);
  expect(requests.length).toBe(before);
  await hide(false);
  await shows("h1").toBe("1 node is down in asleep");

  await go("Routes");
  await nextPoll(NEWS);
  const reads = callsTo("/health");
  await nextPoll(NEWS);
  await nextPoll(NEWS);
  expect(callsTo("/health")).toBe(reads);
});

test("says why a node is out and when it is tried again, and forces it up once confirmed", async () => {
  const active = { ...PROBED.active, regions: ["wnam", "weur"], healthy: { successes: 3 } };
  second.behave(503);
  await Promise.all([putUpstream("probed", { active }), putUpstream("told", PASSIVE)]);
  await fail("told", a);
  const { page, shows, button } = await open();
  await shows("[aria-label=probed] .why").toMatch(
    /1 probe failed; the last found: status 503\. It fails in 2 of 2 regions: wnam bad status, weur bad status\.\s+Next try\s+The next probe is in 1\ss\. It is back after 3 passed probes\./,
  );
  await shows("[aria-label=told] .why").toMatch(/Reported through the control API[\s\S]*again at [\d:]+, in 59\smin/);

  await page
    .getByRole("region", { name: "told" })
    .getByRole("button", { name: `Force up ${a}` })
    .click();
  await shows("dialog").toContain("It is failing them now");
  expect(await overrideOf("told", a)).toBe(null);
  await button("Force up").click();
  await shows("tr.forced").toMatch(/Forced up[\s\S]*failing its checks/);
  expect(await overrideOf("told", a)).toBe("healthy");
});

test("shows a failure whose health object then hangs, and one whose bulletin is lost", async () => {
  await Promise.all([putUpstream("hung", PROBED), putUpstream("mute", PASSIVE)]);
  const { shows, nextPoll } = await open();
  await shows("h1").toBe("Nothing is down");
  gateway.inject(({ type }) => (type === "CONFIG_STORE.noteHealth" ? { error: "lost" } : undefined));
  await fail("mute", a);
  await nextPoll();
  await shows("h1").toBe("1 node is down in mute");

  const answers = Promise.withResolvers();
  gateway.inject(({ type }) => (type === "UPSTREAM_HEALTH.inspect" ? answers.promise : undefined));
  second.behave(503);
  await shows("h1").toBe("2 nodes are down in hung and mute");
  answers.resolve(undefined);
});

test("keeps the addresses of the first release", async () => {
  await Promise.all([putUpstream("one", PASSIVE), putUpstream("two", PASSIVE)]);
  for (const at of ["#?q=two", "#health?q=two"]) await (await open({ at })).shows("h2").toBe("two");
});
