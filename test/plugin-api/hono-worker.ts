import { bearerAuth } from "hono/bearer-auth";
import { bodyLimit } from "hono/body-limit";
import { every } from "hono/combine";
import { compress } from "hono/compress";
import { contextStorage, getContext } from "hono/context-storage";
import { setCookie } from "hono/cookie";
import { cors } from "hono/cors";
import { etag } from "hono/etag";
import { HTTPException } from "hono/http-exception";
import { secureHeaders } from "hono/secure-headers";
import { timeout } from "hono/timeout";
import { timing } from "hono/timing";
import { bearerAuth as bearerAuthOfHono4 } from "hono-v4/bearer-auth";
import * as z from "zod";
import { createGateway, honoPlugin } from "../../src/index.ts";

export * from "../../src/index.ts";

/** Middleware that a test picks by name. */
const HABITS = {
  throws() {
    throw new Error("a detail for the log alone");
  },
  async throwsLate(_c, next) {
    await next();
    throw new Error("a detail for the log alone");
  },
  refuses(c) {
    c.header("x-early", "kept");
    throw new HTTPException(418, { message: "no coffee" });
  },
  answers: (c) =>
    c.json({ params: c.req.param(), path: c.req.path, greeting: c.env.GREETING, who: c.var.exchange.consumerName }),
  forgets() {},
  async twice(_c, next) {
    await next();
    await next();
  },
  async background(c, next) {
    c.executionCtx.waitUntil(scheduler.wait(10).then(() => console.log("background work is done")));
    await next();
  },
  async outer(c, next) {
    c.set("trail", ["outer in"]);
    await next();
    c.header("x-trail", [...c.get("trail"), `outer out ${c.res.status}`].join());
  },
  async inner(c, next) {
    c.get("trail").push("inner in");
    await next();
    c.get("trail").push("inner out");
  },
  storesContext: contextStorage(),
  findsContext: (c) => c.text(String(getContext() === c)),
  async readsBody(c, next) {
    c.req.raw.headers.set("x-name", (await c.req.json()).name);
    c.req.raw.headers.delete("x-unwanted");
    await next();
  },
  async wrapsRequest(c, next) {
    c.req.raw = new Request(c.req.raw, { headers: { ...c.req.header(), "x-wrapped": "yes" } });
    await next();
  },
  async replacesRequest(c, next) {
    const body = (await c.req.text()).toUpperCase().repeat(2);
    c.req.raw = new Request(new URL("/elsewhere?moved=1", c.req.url), { method: "PUT", headers: c.req.header(), body });
    await next();
  },
  async shouts(c, next) {
    await next();
    c.res = new Response(`${(await c.res.text()).toUpperCase()}!`, c.res);
  },
  async replacesResponse(c, next) {
    await next();
    c.res = c.text("mine", 202);
  },
  async fetches(c, next) {
    await next();
    c.res = await fetch(c.req.query("from"));
  },
  async setsCookies(c, next) {
    setCookie(c, "early", "1");
    await next();
    setCookie(c, "late", "2");
  },
};

const plugin = (name, priority, middleware, shape = {}) =>
  honoPlugin({ name, priority, schema: z.object(shape), middleware });
const habit = (name, priority) => plugin(name, priority, ({ does }) => HABITS[does], { does: z.string() });

export default createGateway({
  plugins: [
    plugin("timing", 5000, () => timing()),
    plugin("secure-headers", 4500, () => secureHeaders()),
    plugin("hono-cors", 4400, () => cors({ origin: ["https://a.test"] })),
    plugin("timeout", 4300, () => timeout(50)),
    plugin("body-limit", 3500, bodyLimit, { maxSize: z.int() }),
    plugin("bearer-auth", 2500, bearerAuth, { token: z.string() }),
    plugin("bearer-auth-4", 2500, bearerAuthOfHono4, { token: z.string() }),
    plugin("combined", 2500, () => every(secureHeaders(), bearerAuth({ token: "sesame" }))),
    habit("high", 2000),
    plugin("compress", 600, () => compress()),
    plugin("etag", 500, () => etag()),
    habit("low", 100),
  ],
});
