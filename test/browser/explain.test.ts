import { beforeEach, expect, test } from "vitest";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { addressOf, nodes, useConsole } from "./console.ts";

const gateway = useGateway();
const origin = useOrigin();
const open = useConsole(gateway);

beforeEach(() =>
  gateway.put("configs", {
    upstreams: [{ id: "shop", nodes: nodes(addressOf(origin)) }],
    services: [{ id: "shop", upstream_id: "shop", plugins: { "limit-count": { count: 1, time_window: 3600 } } }],
    global_rules: [{ id: "1", plugins: { "request-id": {} } }],
    routes: [
      { id: "all", uri: "/orders/*", service_id: "shop", plugins: { cors: {} } },
      { id: "write", uri: "/orders/new", methods: ["POST"], service_id: "shop" },
      { id: "beta", uri: "/orders/new", vars: [["http_x_beta", "==", "yes"]], service_id: "shop" },
    ],
  }),
);

test("tells the viewer the route, why others lost, the plugins and the upstream, and sends nothing", async () => {
  const { page, shows, button } = await open({ key: VIEWER_KEY, at: "#explain" });
  await page.getByLabel("URL or path").fill("/orders/new");
  await button("Explain").click();
  await shows("[role=status]").toMatch(/GET http:.*\/orders\/new takes the route all, by \/orders\/\*/);
  await shows("[aria-label='Routes that lost']").toMatch(/write\s+\/orders\/new\s+it takes POST, not GET/);
  await shows("[aria-label='Routes that lost']").toMatch(/beta\s+\/orders\/new\s+.*http_x_beta/);
  await shows("[aria-label=Plugins]").toMatch(
    /request-id\s+global_rules\/1[\s\S]*cors\s+routes\/all[\s\S]*limit-count\s+services\/shop/,
  );
  await shows("[aria-label=Upstream]").toMatch(new RegExp(`upstreams/shop · roundrobin over http\\s+${origin.node}`));

  await page.getByLabel("Headers").pressSequentially("X-Beta: yes\nAuthorization: hush/1");
  await button("Explain").click();
  await shows("[role=status]").toContain("takes the route beta");
  expect(new URL(page.url()).hash).toBe("#explain?q=GET+%2Forders%2Fnew");
  expect(origin.requests).toEqual([]);
  expect((await gateway.fetch("/orders/new")).status).toBe(200);
});

test("opens a shared question, and says what is wrong with a bad one", async () => {
  const { page, shows, button } = await open({ at: "#explain?q=DELETE+/nowhere" });
  await shows("[role=status]").toMatch(/^DELETE .* takes no route\. The gateway answers 404/);
  await page.getByLabel("URL or path").fill("orders");
  await button("Explain").click();
  await shows("[role=alert]").toContain("expected a URL that starts with");
  await page.getByLabel("Headers").fill("no colon");
  await button("Explain").click();
  await shows("[role=alert]").toBe('Write each header as "Name: value", not "no colon".');
});
