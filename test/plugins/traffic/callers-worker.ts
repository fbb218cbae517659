// The real Worker, with plugins of a user's own that learn who is calling after every built-in plugin has run.
import * as z from "zod";
import { createGateway, definePlugin } from "../../../src/index.ts";

export * from "../../../src/index.ts";

const lateGuard = definePlugin({
  name: "late-guard",
  priority: -500,
  schema: z.object({ identifies: z.boolean().default(false) }),
  create: ({ identifies }) => ({
    access(exchange) {
      const who = exchange.headers.get("x-who");
      if (who === null) return new Response("who?", { status: 401 });
      exchange.headers.delete("x-who");
      if (identifies) exchange.identify(who);
      else exchange.isPersonal = true;
      return undefined;
    },
  }),
});

export default createGateway({ plugins: [lateGuard] });
