import { beforeEach, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/gateway.ts";
import { useGateway } from "../support/hooks.ts";
import { nodes, PASSIVE, PHONE, useConsole } from "./console.ts";

const gateway = useGateway();
const open = useConsole(gateway);

const LONG_URI = `http://127.0.0.1:3/api/${"ordersfulfilment".repeat(12)}`;

beforeEach(async () => {
  const target = { "azure-functions": { function_uri: LONG_URI } };
  await gateway.put("configs", {
    upstreams: [
      { id: "long", name: "n".repeat(100), nodes: [{ weight: 1, function: target }], checks: PASSIVE },
      { id: "pair", nodes: nodes("127.0.0.1:1", "127.0.0.1:2"), checks: PASSIVE },
    ],
    services: [{ id: "s", name: "s".repeat(100), upstream_id: "long" }],
    consumers: [{ username: "c".repeat(100) }],
    routes: [{ id: "long", uri: `/${"p".repeat(200)}`, plugins: target, upstream_id: "long" }],
  });
});

/** The page's luminance, and the lowest WCAG contrast of any text with the nearest opaque background. */
function measureColours() {
  const luminance = (colour) => {
    const [r, g, b] = colour.match(/\d+/g).map((part) => ((part / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  };
  const behind = (element) => {
    const { backgroundColor } = getComputedStyle(element);
    return backgroundColor.startsWith("rgb(") ? luminance(backgroundColor) : behind(element.parentElement);
  };
  const texts = [...document.querySelectorAll("#console *")].filter((element) => element.textContent);
  const contrasts = texts.map((element) => {
    const pair = [luminance(getComputedStyle(element).color) + 0.05, behind(element) + 0.05];
    return Math.max(...pair) / Math.min(...pair);
  });
  return { isDark: behind(document.body) < 0.5, contrast: Math.min(...contrasts) };
}

test.each(["light", "dark"] as const)("is legible in the system's %s theme, and can switch", async (colorScheme) => {
  await gateway.control("POST", "upstreams/pair/nodes/127.0.0.1:1/failures");
  const { page, shows, button } = await open({ colorScheme, at: "" });
  await shows(".traffic").toContain("Latency");
  await shows("summary").toBe("1 recent change");
  const { isDark, contrast } = await page.evaluate(measureColours);
  expect(isDark).toBe(colorScheme === "dark");
  expect(contrast).toBeGreaterThanOrEqual(4.5);
  await button("Theme").click();
  expect((await page.evaluate(measureColours)).isDark).toBe(!isDark);
});

test("fits a phone on every page, long names and URIs included", async () => {
  const { page, shows, go, button } = await open(PHONE);
  const overflowing = () =>
    page.evaluate(
      (width) =>
        [...document.querySelectorAll("#console *")]
          .filter((element) => element.getBoundingClientRect().right > width)
          .map((element) => element.outerHTML),
      PHONE.viewport.width,
    );
  for (const [name, content] of [
    ["Overview", "Latency"],
    ["Routes", LONG_URI],
    ["long", "Latency"],
    [`Azure ${LONG_URI}`, "Node of"],
    ["Upstreams", "roundrobin over http"],
    ["Services", "s".repeat(100)],
    ["Consumers", "c".repeat(100)],
    ["Explain", "Which route"],
    ["Revisions", `"${LONG_URI}"`],
    ["Health", "Nothing is down"],
  ]) {
    await go(name);
    await shows("main").toContain(content);
    expect(await overflowing()).toEqual([]);
  }
  await button(`Drain ${LONG_URI}`).tap();
  await shows("dialog").toContain(LONG_URI);
  expect(await overflowing()).toEqual([]);
  await button("Drain anyway").tap();
  await shows("h1").toContain("No healthy node");
});

test("works by keyboard alone, and keeps the focus while rows change and move", async () => {
  const { page, shows, nextPoll } = await open({ key: null });
  const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);
  async function activate(name: string, key = "Tab") {
    await expect.poll(async () => (await focused()) === name || page.keyboard.press(key)).toBe(true);
    expect(await page.evaluate(() => getComputedStyle(document.activeElement).outlineStyle)).toBe("solid");
    await page.keyboard.press("Enter");
  }
  await page.locator("input:focus").waitFor();
  await page.keyboard.type(`${ADMIN_KEY}\n`);
  await shows("h1").toBe("Nothing is down");

  await activate("Drain 127.0.0.1:2");
  await shows("h2").toMatch(/^pair/);
  await nextPoll();
  expect(await focused()).toBe("Restore 127.0.0.1:2");
  await page.keyboard.press("Enter");
  await expect.poll(focused).toBe("Cancel");
  await activate("Restore");
  await shows("h2").toMatch(/pair$/);
  expect(await focused()).toBe("Drain 127.0.0.1:2");

  await page.keyboard.type("/pair");
  await shows("h2").toBe("pair");
  await activate("Routes", "Shift+Tab");
  await shows("h1").toBe("Routes");
});
