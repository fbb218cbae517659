import * as z from "zod";
import { createGateway, definePlugin } from "../../src/index.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/index.ts";

const ending = definePlugin({
  name: "ending",
  priority: 0,
  schema: z.object({}),
  create: () => ({
    response(exchange, response) {
      if (exchange.variable("arg_touch")) response.body = response.body.pipeThrough(new TransformStream());
    },
    log(exchange) {
      exchange.onEnd(() => {
        throw new Error("one listener's fault");
      });
      exchange.onEnd(({ isWhole }) => console.log(`ended ${exchange.path} ${isWhole}`));
    },
  }),
});

export default createGateway({ plugins: [ending] });
