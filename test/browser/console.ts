import type { BrowserContextOptions, Page } from "playwright-core";
import { afterEach, expect, onTestFinished } from "vitest";
import { ADMIN_KEY, type Gateway } from "../support/gateway.ts";
import { useServer } from "../support/hooks.ts";
import { launchChromium } from "./chromium.ts";

export const PROBED = { active: { always: true, timeout: 10, unhealthy: { http_failures: 1 } } };
/** A node stays out for the whole test after one reported failure. */
export const PASSIVE = { passive: { max_fails: 1, fail_timeout: 3600 } };
export const NEWS = "/apisix/console/news";
export const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true };

export const addressOf = ({ port }: { port: number }) => `127.0.0.1:${port}`;
export const nodes = (...addresses: string[]) => Object.fromEntries(addresses.map((address) => [address, 1]));

export async function signIn(page: Page, key: string) {
  await page.getByLabel("Admin or viewer key").fill(key);
  await page.keyboard.press("Enter");
}

/** Chromium, and a gateway emptied after each test. Any script error or breach of the page's policy fails the test. */
export function useConsole(gateway: Gateway) {
  const chromium = useServer(async () => {
    const browser = await launchChromium();
    return { browser, stop: () => browser.close() };
  });
  afterEach(async () => {
    await gateway.put("configs", { routes: [] });
  });

  return async ({
    key = ADMIN_KEY as string | null,
    at = "#health",
    ...options
  }: BrowserContextOptions & Visit = {}) => {
    const context = await chromium.browser.newContext(options);
    const page = await context.newPage();
    const requests: { method: string; url: URL }[] = [];
    const errors: string[] = [];
    page.on("request", (request) => requests.push({ method: request.method(), url: new URL(request.url()) }));
    let inFlight = 0;
    page.on("request", () => inFlight++);
    page.on("requestfinished", () => inFlight--);
    page.on("requestfailed", () => inFlight--);
    page.on("pageerror", (error) => errors.push(error.message));
    page.on("console", (line) => /Content Security Policy|Trusted/.test(line.text()) && errors.push(line.text()));
    onTestFinished(async () => {
      await context.close();
      expect(errors).toEqual([]);
    });
    await page.clock.install();
    await page.goto(`${gateway.url}/apisix/console${at}`);
    if (key !== null) {
      await signIn(page, key);
      await page.getByRole("button", { name: "Sign out" }).waitFor();
    }

    const text = async (selector: string) => (await page.locator(selector).allInnerTexts()).join("\n");
    return {
      page,
      requests,
      errors,
      text,
      row: (name: string) => page.getByRole("row").filter({ hasText: name }),
      button: (name: string) => page.getByRole("button", { name, exact: true }),
      go: (name: string) => page.getByRole("link", { name, exact: true }).click(),
      callsTo: (suffix: string) => requests.filter(({ url }) => url.pathname.endsWith(suffix)).length,
      shows: (selector: string) => expect.poll(() => text(selector)),
      /** Skips the wait until the page's next poll. */
      async nextPoll(path = "/apisix/console/health") {
        const before = requests.length;
        const poll = () => requests.slice(before).some(({ url }) => url.pathname === path);
        // Moving the clock under a request would run out its deadline.
        const skip = async () => inFlight === 0 && page.clock.fastForward(1000);
        await expect.poll(() => poll() || skip()).toBe(true);
      },
    };
  };
}

interface Visit {
  /** `null` stays on the sign-in form. */
  key?: string | null;
  at?: string;
}
