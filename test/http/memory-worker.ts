// The real Worker with a user's plugin that holds bodies. With `x-deaf`, the gateway is never told that a client left.
import * as z from "zod";
import { createGateway, definePlugin } from "../../src/package.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/package.ts";

const reader = definePlugin({
  name: "reader",
  priority: 1,
  schema: z.object({ copy_to: z.string().optional(), optional: z.boolean().optional() }),
  create: ({ copy_to: uri, optional }) => ({
    async access(exchange) {
      const reading = exchange.readBody(2 ** 30);
      const body = await (optional ? reading.catch(() => undefined) : reading);
      if (uri) exchange.waitUntil(fetch(uri, { method: "POST", body }));
    },
  }),
});

const gateway = createGateway({ plugins: [reader] });

export default {
  fetch(request, env, context) {
    const signal = new AbortController().signal;
    return gateway.fetch(request.headers.has("x-deaf") ? new Request(request, { signal }) : request, env, context);
  },
};
