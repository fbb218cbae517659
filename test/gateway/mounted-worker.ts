import { Hono } from "hono";
import { Hono as Hono4 } from "hono-v4";
import { createGateway } from "../../src/index.ts";

export * from "../../src/index.ts";

const gateway = createGateway();

const appOf = (App) =>
  new App()
    .onError((error, c) => c.text(`the app caught: ${error.message}`, 500))
    .use(async (c, next) => {
      if (c.req.query("peek")) await c.req.text();
      if (c.req.query("form")) await c.req.formData();
      await next();
      c.header("x-app", "outside");
    })
    .get("/mine", (c) => c.text("mine"))
    .use(gateway.middleware)
    .get("/broken", () => {
      throw new Error("broken");
    })
    .all("*", async (c) => c.json({ fallback: c.req.path, headers: c.req.header(), body: await c.req.text() }));

const apps = { 4: appOf(Hono4), 5: appOf(Hono) };

export default { fetch: (request, env, context) => apps[env.HONO].fetch(request, env, context) };
