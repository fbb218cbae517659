import { describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { addressOf, nodes, PASSIVE, useConsole } from "./console.ts";

const gateway = useGateway();
const [good, bad] = [useOrigin(), useOrigin(500)];
const open = useConsole(gateway);

async function send(path: string, times: number, to = gateway) {
  for (let sent = 0; sent < times; sent++) await (await to.fetch(path)).arrayBuffer();
}

/** The top left corner of a curve, as shares of its chart's width and height. Null while it has no point. */
function cornerOf(curve) {
  const [{ x, y }, { clientWidth, clientHeight }] = [curve.getBBox(), curve.ownerSVGElement];
  return curve.getAttribute("d") ? { x: x / clientWidth, y: y / clientHeight } : null;
}

test("says which route fails and since when, and charts the gateway, the route and its node", async () => {
  await gateway.put("configs", {
    routes: [
      { id: "fine", uri: "/fine", upstream: { nodes: nodes(addressOf(good)) } },
      { id: "orders", uri: "/orders", upstream: { nodes: nodes(addressOf(bad)) } },
    ],
  });
  const { page, shows, go } = await open({ at: "" });
  await shows(".ranking").toContain("No traffic in this period");
  const chart = page.getByRole("img", { name: "Errors over time" });
  const errors = () => chart.locator(".curve").first().evaluate(cornerOf);
  expect(await errors()).toBe(null);
  await send("/fine", 30);
  await send("/orders", 10);

  await shows("h1").toBe("Requests are failing on orders");
  await shows(".failing-route").toMatch(
    /orders failed 100% of its requests in the last half minute\s+Failing since about [\d:]+, \d+\ss\sago/,
  );
  await shows(".traffic header").toContain("40 requests · 10 failed in the last 5 min");
  await shows(".ranking tbody").toMatch(/^orders\s+10\s+100%.*\s+fine\s+30\s+0%/);
  await expect.poll(errors).toSatisfy(({ x, y }) => x > 0.8 && y < 0.5);
  await chart.hover({ position: { x: 100, y: 40 } });
  await shows(".measure dd").toMatch(/^0\s+per second\s+–\s+failed/);
  expect(await page.locator(".pointer").count()).toBe(3);

  await page.getByRole("region", { name: "Routes" }).getByRole("link", { name: "fine" }).click();
  await shows(".traffic header").toContain("30 requests in the last 5 min");
  await go(addressOf(good));
  await shows(".traffic header").toContain("30 attempts in the last 5 min");
  await page.getByRole("button", { name: "24 h" }).click();
  await shows(".traffic header").toContain("30 attempts in the last 24 h");
});

test("marks revisions and transitions on the time axis, each where it belongs", async () => {
  const upstream = { nodes: nodes("a.test:80", "b.test:80"), checks: PASSIVE };
  await gateway.put("configs", { routes: ["hurt", "well"].map((id) => ({ id, uri: `/${id}`, upstream })) });
  await gateway.control("POST", "routes/hurt/nodes/a.test:80/failures");
  const headers = { "x-change-author": "ada", "x-change-message": "Add a route" };
  await gateway.admin("PUT", "routes/added", { uri: "/added", upstream }, { headers });
  const { page, shows } = await open({ at: "" });
  await shows(".changes").toMatch(
    /created routes\/added · ada: Add a route[\s\S]*Down in hurt[\s\S]*a\.test:80 · reported/,
  );

  const mark = page.locator(".lane .bad");
  const line = page.getByRole("img", { name: "Rate over time" }).locator(".upright.bad");
  const middleOf = ({ x, width }) => x + width / 2;
  await expect
    .poll(async () => Math.abs(middleOf(await mark.boundingBox()) - middleOf(await line.boundingBox())))
    .toBeLessThan(2);
  await mark.click();
  await shows("h1").toBe("a.test:80");
  await shows(".lane").toContain("Down in hurt");

  await page.goto(`${gateway.url}/apisix/console#route?q=well`);
  await shows("h1").toBe("well");
  await shows(".lane").toContain("Add a route");
  expect(await mark.count()).toBe(0);
  await page.goto(`${gateway.url}/apisix/console#route?q=gone`);
  await shows(".empty").toContain("There is no route gone");
});

describe("with several failures at once", () => {
  const own = useGateway();
  const openOwn = useConsole(own);

  test("lists every failing route while a node is down, and says so on the route's own page", async () => {
    const ids = ["a", "b", "c", "d", "e"].map((letter) => `failing-${letter}`);
    await own.put("configs", {
      upstreams: [{ id: "shop", nodes: nodes("a.test:80", "b.test:80"), checks: PASSIVE }],
      routes: ids.map((id) => ({ id, uri: `/${id}`, upstream: { nodes: nodes(addressOf(bad)) } })),
    });
    await own.control("POST", "upstreams/shop/nodes/a.test:80/failures");
    for (const [index, id] of ids.entries()) await send(`/${id}`, 20 - index, own);
    const { page, shows } = await openOwn({ at: "" });
    await shows("h1").toBe("1 node is down in shop");
    await shows(".ranking").toMatch(/failing-e\s+16/);
    await shows(".failing-route b").toBe("failing-a\nfailing-b\nfailing-c");
    await page.locator("main > .pager").getByRole("button", { name: "Next" }).click();
    await shows(".failing-route b").toBe("failing-d\nfailing-e");

    await page.locator(".failing-route").getByRole("link", { name: "failing-e" }).click();
    await shows("h1").toBe("failing-e");
    await shows(".failing-route").toMatch(/^failing-e failed 100% .*\s+Failing since about [^\n]+$/);
  });
});

describe("without the RELAY binding", () => {
  const bare = useGateway({ relays: false });
  const openBare = useConsole(bare);

  test("says what to add, and shows health and changes all the same", async () => {
    await bare.put("upstreams/shop", { nodes: nodes("a.test:80", "b.test:80"), checks: PASSIVE });
    const { shows } = await openBare({ at: "" });
    await shows(".traffic").toMatch(/Charts need the RELAY binding[\s\S]*class_name = "Relay"/);
    await bare.control("POST", "upstreams/shop/nodes/a.test:80/failures");
    await shows("h1").toBe("1 node is down in shop");
    await shows(".changes").toContain("Down in shop");
    await shows("[role=alert]").toBe("");
  });
});
