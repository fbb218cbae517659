import { expect, it, onTestFinished } from "vitest";
import { SESSION_SECRET, startProvider } from "../plugins/identity/openid-connect/provider.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";
import { launchChromium } from "./chromium.ts";

const gateway = useGateway();
const origin = useOrigin((request, response) =>
  response.setHeader("content-type", "text/html").end(`<h1>Hello ${request.headers["x-email"] ?? "stranger"}</h1>`),
);
// To the browser, this is another site than the gateway's 127.0.0.1.
const provider = useServer(() => startProvider({ host: "localhost" }));
const chromium = useServer(async () => {
  const browser = await launchChromium();
  return { newPage: () => browser.newPage(), stop: () => browser.close() };
});

/** Opens a guarded page and signs in. */
async function signIn(path, user, session = {}) {
  const app = gateway.url + path;
  const upstream = { nodes: { [origin.node]: 1 } };
  const settings = {
    ...provider.register({ redirect_uris: [`${app}/callback`], post_logout_redirect_uris: [`${gateway.url}/bye`] }),
    scope: "openid email profile",
    use_pkce: true,
    redirect_uri: `${path}/callback`,
    logout_path: `${path}/logout`,
    post_logout_redirect_uri: "/bye",
    claims_to_headers: { email: "X-Email" },
    session: { secret: SESSION_SECRET, ...session },
  };
  await gateway.put("routes/bye", { uri: "/bye", upstream });
  await gateway.put(`routes${path}`, { uri: `${path}/*`, plugins: { "openid-connect": settings }, upstream });
  const page = await chromium.newPage();
  onTestFinished(() => page.close());
  await page.goto(`${app}/orders?page=2&sort=a`);
  await page.getByRole("textbox").fill(user);
  await page.getByRole("button", { name: "Sign in" }).click();
  expect(await page.getByRole("heading").textContent()).toBe(`Hello ${user}@example.com`);
  expect(page.url()).toBe(`${app}/orders?page=2&sort=a`);
  return { page, app };
}

it("a user signs in, stays signed in through refreshes, and signs out", async () => {
  provider.lifetimes.accessToken = 4;
  const { page, app } = await signIn("/shop", "alice");
  expect(await page.evaluate("document.cookie")).toBe("");

  const burst = () =>
    page.evaluate("Promise.all([1, 2, 3, 4, 5, 6].map(async (n) => (await fetch(`api/` + n)).status))");
  while (provider.count("/token") < 3) expect(await burst()).toEqual([200, 200, 200, 200, 200, 200]);
  expect(provider.count("/auth")).toBe(1);

  await page.goto(`${app}/logout`);
  await page.getByRole("button", { name: "Sign out" }).click();
  expect(await page.getByRole("heading").textContent()).toBe("Hello stranger");
  await page.goto(`${app}/orders`);
  expect(await page.getByRole("button").textContent()).toBe("Sign in");
});

it("a large session in Strict cookies signs in without a loop", async () => {
  await provider.restore();
  provider.accounts.bob = { groups: Array.from({ length: 600 }, (_, index) => `group-${index}`) };
  const { page } = await signIn("/strict", "bob", { cookie_same_site: "Strict" });
  const cookies = await page.context().cookies(gateway.url);
  expect(cookies.map(({ name }) => name).sort()).toEqual(["session", "session2", "session3"]);
  expect(provider.count("/auth")).toBe(1);
});
