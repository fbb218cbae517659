import * as z from "zod";
import { createGateway, definePlugin } from "../../src/index.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/index.ts";

const numbering = definePlugin({
  name: "numbering",
  priority: 0,
  schema: z.object({}),
  metadataSchema: z.object({ isWrong: z.boolean() }),
  reviewMetadata: ({ isWrong }) => [{ path: ["isWrong"], message: "is set", refuses: isWrong }],
  create: () => ({
    rewrite(exchange) {
      const heard = [];
      exchange.state.set("heard", heard);
      exchange.onAttempt(() => () => {
        throw new Error("one listener's fault");
      });
      exchange.onAttempt(({ headers, ...aim }) => {
        headers.append("x-attempt", String(heard.length + 1));
        return (outcome) => heard.push({ ...aim, ...outcome });
      });
    },
    response: (exchange, { headers }) => headers.set("x-heard", JSON.stringify(exchange.state.get("heard"))),
  }),
});

export default createGateway({ plugins: [numbering] });
