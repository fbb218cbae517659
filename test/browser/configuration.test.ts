import { describe, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/gateway.ts";
import { useGateway } from "../support/hooks.ts";
import { nodes, signIn, useConsole } from "./console.ts";

const gateway = useGateway();
const open = useConsole(gateway);

const upstream = { nodes: nodes("127.0.0.1:1") };
const putRoute = (uri: string) => gateway.put("routes/r", { uri, upstream });
const storedUri = async () => (await gateway.admin("GET", "routes/r")).body.value.uri;
const currentRevision = async () => (await gateway.admin("GET", "revisions")).body.list[0].revision;

describe("a new gateway", () => {
  const openNew = useConsole(useGateway());

  test("says what to do on each page", async () => {
    const { shows, go } = await openNew();
    await shows(".empty").toMatch(/No upstreams yet[\s\S]*pulsegate sync/);
    await go("Routes");
    await shows(".empty").toContain("No routes yet");
    for (const kind of ["Upstreams", "Services", "Consumers"]) {
      await go(kind);
      await shows(".empty").toContain(`No ${kind.toLowerCase()} yet`);
    }
    await go("Revisions");
    await shows(".empty").toContain("No revisions yet");
  });
});

test("shows routes with their plugins and targets, linked to their upstreams and back", async () => {
  const lambda = { "aws-lambda": { function_uri: "http://127.0.0.1:2/resize" } };
  await gateway.put("configs", {
    upstreams: [
      { id: "1", name: "catalog", ...upstream },
      { id: "12", name: "search", ...upstream },
    ],
    services: [{ id: "shop", upstream_id: "1", hosts: ["shop.example"] }],
    plugin_configs: [{ id: "images", plugins: lambda }],
    routes: [
      { id: "products", uri: "/products/*", methods: ["GET"], service_id: "shop" },
      { id: "find", uri: "/find", upstream_id: "12", status: 0 },
      { id: "thumbs", uri: "/thumbs", plugin_config_id: "images", plugins: {} },
    ],
  });
  const { page, row, shows, go } = await open({ at: "#routes" });
  expect(await row("products").innerText()).toMatch(/\/products\/\*\s+GET · shop.example\s+catalog\s+127.0.0.1:1/);
  expect(await row("thumbs").innerText()).toMatch(/aws-lambda plugin_configs\/images\s+Lambda http:.*:2\/resize/);
  expect(await row("find").innerText()).toContain("Disabled");
  await go("catalog");
  await shows("h1").toBe("catalog");
  await go("1 route");
  await shows("tbody th").toMatch(/^products\s*$/);
  await page.goBack();
  await shows("h1").toBe("catalog");
});

test("lists upstreams, services and consumers, and none of their secrets", async () => {
  await gateway.put("configs", {
    upstreams: [{ id: "1", name: "catalog", type: "least_conn", ...upstream }],
    services: [{ id: "shop", upstream_id: "1", hosts: ["shop.example"], plugins: { "key-auth": {} } }],
    routes: [
      { id: "products", uri: "/products", service_id: "shop" },
      { id: "other", uri: "/other", upstream_id: "1" },
    ],
    consumer_groups: [{ id: "gold", plugins: { "limit-count": { count: 1, time_window: 1 } } }],
    consumers: [{ username: "ada", group_id: "gold", plugins: { "key-auth": { key: "hush-1" } } }, { username: "bob" }],
  });
  await gateway.put("consumers/ada/credentials/laptop", { plugins: { "key-auth": { key: "hush-2" } } });
  const { page, shows, go } = await open({ key: null, at: "#upstreams" });
  const outline = page.waitForResponse("**/outline");
  await signIn(page, ADMIN_KEY);
  expect(await (await outline).text()).not.toContain("hush");
  await shows("tbody").toMatch(
    /catalog\s+upstreams\/1\s+least_conn over http\s+no health checks\s+2 routes\s+1\sunchecked/,
  );
  await go("Consumers");
  await shows("tbody").toMatch(
    /^ada\s+gold\s+key-auth\s+limit-count consumer_groups\/gold\s+laptop key-auth\s+bob\s*$/,
  );
  await go("Services");
  await shows("tbody").toMatch(/shop\s+1 route\s+shop.example\s+key-auth\s+catalog/);
  await go("1 route");
  await shows("tbody th").toMatch(/^products\s*$/);
});

test("shows each revision's author and message", async () => {
  const headers = { "x-change-author": "ada", "x-change-message": "Move <b>orders</b>" };
  await gateway.admin("PUT", "routes/r", { uri: "/orders", upstream }, { headers });
  const { shows } = await open({ at: "#revisions" });
  await shows("[aria-current=true]").toContain("ada: Move <b>orders</b>");
  await shows("section").toMatch(/ by ada\s+Current\s+Move <b>orders<\/b>/);
});

test("shows what a revision changed, and restores one only once confirmed", async () => {
  await putRoute("/old");
  const old = await currentRevision();
  await putRoute("/new");
  const { page, shows, button } = await open({ at: "#revisions" });
  await shows("del").toBe('uri: "/old"');
  await shows("ins").toBe('uri: "/new"');

  await page.getByRole("link", { name: `${old} created routes/r` }).click();
  await button(`Restore revision ${old}`).click();
  await shows("dialog").toContain("undoes 1 later revision, touching routes/r");
  await page.keyboard.press("Escape");
  await button(`Restore revision ${old}`).click();
  await shows("dialog h2").toBe(`Restore revision ${old}?`);
  expect(await storedUri()).toBe("/new");
  await button("Restore").click();
  await shows("[aria-current=true]").toContain(`restore of revision ${old}`);
  await shows("ins").toBe('uri: "/old"');
  expect(await storedUri()).toBe("/old");
});

test("does not undo a write made while it was asking", async () => {
  await putRoute("/old");
  const old = await currentRevision();
  await putRoute("/new");
  const { shows, button } = await open({ at: `#revisions?q=${old}` });
  await button(`Restore revision ${old}`).click();
  await shows("dialog h2").toBe(`Restore revision ${old}?`);
  await putRoute("/newest");
  await button("Restore").click();
  await shows("dialog").toMatch(/Restore failed[\s\S]*412/);
  expect(await storedUri()).toBe("/newest");
});

test("explains a revision that is not kept, and a list that fails to load", async () => {
  await putRoute("/any");
  const { page, shows, button, go } = await open({ at: "#revisions?q=99999" });
  await shows("[role=alert]").toContain("revision 99999 is not among those kept");
  await go("Routes");
  await page.route("**/revisions", (route) => (route.request().method() === "GET" ? route.abort() : route.continue()));
  await go("Revisions");
  await shows("[role=alert]").toContain("The gateway did not answer.");
  await page.unrouteAll();
  await button("Try again").click();
  await shows("[aria-current=true]").toContain("created routes/r");
});

test("pages and searches 10,000 routes, their upstreams and their revision", { timeout: 180_000 }, async () => {
  const routes = Array.from({ length: 10_000 }, (_, index) => ({ id: `r${index}`, uri: `/p/${index}/x`, upstream }));
  await gateway.put("configs", { routes });
  const { page, shows, button, go } = await open({ at: "#routes" });
  await shows(".pager span").toBe("1–50 of 10,000");
  await button("Next").click();
  await shows("tbody tr:first-child th").toMatch(/^r50\s*$/);
  expect(await page.locator("tbody tr").count()).toBe(50);
  await page.getByRole("searchbox").fill("/P/9876/");
  await shows("tbody th").toMatch(/^r9876\s*$/);
  await page.getByRole("searchbox").fill("no such thing");
  await shows(".empty h2").toBe("No route matches");

  await go("Health");
  await shows(".pager span").toBe("1–20 of 10,000");
  await page.getByRole("searchbox").fill("r9876");
  await shows("h2").toBe("r9876");
  await go("Revisions");
  await shows("section .pager span").toBe("1–20 of 10,000");
});
