import { Hono } from "hono";
import { proxy } from "hono/proxy";

export default new Hono<{ Bindings: { ORIGIN: string } }>().all("*", (c) =>
  proxy(c.env.ORIGIN + c.req.path, { raw: c.req.raw }),
);
