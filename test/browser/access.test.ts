import { expect, test } from "vitest";
import { ADMIN_KEY, VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { addressOf, nodes, PASSIVE, signIn, useConsole } from "./console.ts";

const gateway = useGateway();
const site = useOrigin((_request, response) => response.setHeader("content-type", "text/html").end("<p>A site</p>"));
const open = useConsole(gateway);

const putSite = () => gateway.put("routes/site", { uri: "/*", upstream: { nodes: nodes(addressOf(site)) } });

test("shows and fetches nothing until it has a right key", async () => {
  await putSite();
  const { page, shows, text, requests } = await open({ key: null });
  await shows("label").toBe("Admin or viewer key");
  expect(requests.map(({ url }) => url.pathname)).toEqual(["/apisix/console"]);
  await signIn(page, "a guess");
  await shows("[role=alert]").toBe("That is neither the admin key nor the viewer key.");
  await signIn(page, "ключ");
  await shows("[role=alert]").toContain("ASCII");
  expect(await text("body")).not.toContain(addressOf(site));
  await signIn(page, ` ${ADMIN_KEY} `);
  await shows("body").toContain(addressOf(site));
});

test("keeps the key nowhere but in memory, and calls no other origin", async () => {
  await putSite();
  const { page, shows, button, requests } = await open();
  await shows("h2").toBe("site");
  expect(await page.context().storageState({ indexedDB: true })).toEqual({ cookies: [], origins: [] });
  expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  expect(JSON.stringify([await page.content(), requests])).not.toContain(ADMIN_KEY);
  expect(new Set(requests.map(({ url }) => url.origin))).toEqual(new Set([gateway.url]));

  await button("Sign out").click();
  expect(await page.getByLabel("Admin or viewer key").inputValue()).toBe("");
  await signIn(page, ADMIN_KEY);
  await shows("h2").toBe("site");
  await page.reload();
  await shows("label").toBe("Admin or viewer key");
});

test("offers the viewer no control that writes, and only reads", async () => {
  await gateway.put("upstreams/seen", { nodes: nodes(addressOf(site)), checks: PASSIVE });
  const { revision } = await gateway.put("configs", (await gateway.admin("GET", "configs")).body);
  await putSite();
  for (const [key, offered] of [
    [ADMIN_KEY, 1],
    [VIEWER_KEY, 0],
  ] as const) {
    const { page, shows, requests } = await open({ key });
    const writers = page.getByRole("button", { name: /Drain|Restore|Force/ });
    await shows("h1").toBe("Nothing is down");
    expect(await writers.count()).toBe(offered * 2);
    await page.goto(`${gateway.url}/apisix/console#revisions?q=${revision}`);
    await shows(".card > header").toMatch(new RegExp(`Revision ${revision}\\s.*\\d:\\d\\d`));
    expect(await writers.count()).toBe(offered);
    expect(requests.filter(({ method }) => method !== "GET" && method !== "HEAD")).toEqual([]);
  }
});

test("never receives a credential, even with the admin key", async () => {
  const azure = { function_uri: `${site.url}/fn?code=hush-1`, authorization: { apikey: "hush-2" } };
  await gateway.put("configs", {
    routes: [{ id: "fn", uri: "/fn", plugins: { "azure-functions": azure } }],
    upstreams: [{ id: "fn", nodes: [{ weight: 1, function: { "azure-functions": azure } }], checks: PASSIVE }],
  });
  const { page, shows, go } = await open({ key: null });
  const bodies: Promise<string>[] = [];
  page.on("response", (response) => response.request().method() === "GET" && bodies.push(response.text()));
  await signIn(page, ADMIN_KEY);
  await shows("tbody").toContain(`${site.url}/fn`);
  await go("Routes");
  await shows(".listing").toContain(`${site.url}/fn`);
  await go("Revisions");
  await shows("ins").toContain('authorization.apikey: "******"');
  const received = (await Promise.all(bodies)).join();
  expect(received).toContain(`${site.url}/fn`);
  expect(received).not.toContain("hush");
});

test("shows users' text as text on every page", async () => {
  const markup = '<img src=x onerror="document.title=1"><b>&amp;</b>';
  await gateway.put("routes/markup", { name: markup, uri: "/<i>x</i>", upstream: { nodes: nodes(addressOf(site)) } });
  const { page, shows, go } = await open();
  for (const [name, selector, expected] of [
    ["Health", "h2", markup],
    ["Routes", "tbody", "/<i>x</i>"],
    ["Revisions", "ins", JSON.stringify(markup)],
  ] as const) {
    await go(name);
    await shows(selector).toContain(expected);
    expect(await page.locator("main img, main i").count()).toBe(0);
  }
});

test("runs no script but its own, not even one that a route serves", async () => {
  await putSite();
  await site.restore();
  const { page, errors } = await open();
  await expect(page.evaluate(() => document.body.insertAdjacentHTML("beforeend", "<b>"))).rejects.toThrow(/Trusted/);
  await expect(page.evaluate("import('/site.js')")).rejects.toThrow();
  await expect.poll(() => errors.join()).toContain("script-src");
  expect(site.requests).toEqual([]);
  errors.length = 0;
});

test("cannot be framed or reached by a page that a route serves", async () => {
  await putSite();
  const { page, errors } = await open({ key: null });
  await page.goto(`${gateway.url}/site`);
  const canFrame = (src: string) =>
    page.evaluate(async (address) => {
      const frame = Object.assign(document.createElement("iframe"), { src: address });
      await new Promise((loaded) => document.body.appendChild(frame).addEventListener("load", loaded));
      return frame.contentDocument !== null;
    }, src);
  expect([await canFrame("/other"), await canFrame("/apisix/console")]).toEqual([true, false]);

  const popup = page.context().waitForEvent("page");
  const handle = await page.evaluateHandle(() => ({ opened: window.open("/apisix/console") }));
  await (await popup).getByLabel("Admin or viewer key").waitFor();
  await expect.poll(() => handle.evaluate(({ opened }) => opened.closed)).toBe(true);
  errors.length = 0;
});

test("signs out when its key is withdrawn, without sending that key to a route", async () => {
  await putSite();
  const { shows } = await open({ key: VIEWER_KEY, at: "" });
  await shows(".traffic").toContain("Latency");
  await site.restore();
  await gateway.restart({ vars: { VIEWER_KEY: "another-viewer-key-0123456789" } });
  await shows("[role=alert]").toBe("The gateway no longer accepts that key.");
  await shows("h2").toBe("");
  expect(site.requests).toEqual([]);
});
