// The real Worker, with an authentication plugin of a user's own.
import * as z from "zod";
import { createGateway, definePlugin } from "../../../src/index.ts";

export * from "../../../src/index.ts";

const pinAuth = definePlugin({
  name: "pin-auth",
  priority: 2400,
  schema: z.object({ pepper: z.string() }),
  metadataSchema: z.object({ closed: z.boolean() }),
  consumer: { schema: z.object({ pin: z.string() }), identityField: "pin" },
  secretFields: ["pepper"],
  vouchesFor: () => ["x-pin-checked"],
  create: ({ pepper }, setting) => ({
    access(exchange) {
      const found = setting.findConsumer(exchange, exchange.headers.get("x-pin") ?? "");
      if (!found) return undefined;
      exchange.identify(found);
      return setting.metadata()?.closed ? new Response("closed", { status: 423 }) : undefined;
    },
    response(_exchange, { headers }) {
      headers.set("x-pepper", pepper);
      headers.set("x-stored-pepper", String(setting.stored.pepper));
    },
  }),
});

export default createGateway({ plugins: [pinAuth] });
