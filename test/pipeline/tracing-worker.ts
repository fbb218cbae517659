import * as z from "zod";
import { createGateway, definePlugin } from "../../src/index.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/index.ts";

/** Notes each phase that it runs in, and answers or throws in the one it is told to. */
function tracer(name, priority) {
  return definePlugin({
    name,
    priority,
    schema: z.object({
      tag: z.string().default(""),
      answerIn: z.string().optional(),
      throwIn: z.string().optional(),
      token: z.string().optional(),
    }),
    metadataSchema: z.object({ suffix: z.string() }),
    secretFields: ["token"],
    create({ tag, answerIn, throwIn, token }, { metadata }) {
      const label = name + tag + (metadata()?.suffix ?? "");
      const phase = (phaseName) => (exchange) => {
        exchange.state.set("trace", [...(exchange.state.get("trace") ?? []), `${label}.${phaseName}`]);
        if (token) exchange.headers.set("x-token", token);
        if (throwIn === phaseName) throw new Error("a detail for the log alone");
        return answerIn === phaseName ? new Response("refused", { status: 403 }) : undefined;
      };
      return {
        rewrite: phase("rewrite"),
        access: async (exchange) => phase("access")(exchange),
        response(exchange, response) {
          phase("response")(exchange);
          response.headers.set("x-trace", exchange.state.get("trace").join(" "));
        },
        log(exchange, response) {
          phase("log")(exchange);
          console.log(`${label} logged ${response.status}`);
        },
      };
    },
  });
}

const editor = definePlugin({
  name: "editor",
  priority: 0,
  schema: z.object({}),
  create: () => ({
    async rewrite(exchange) {
      exchange.path = exchange.variable("arg_path");
      exchange.headers.set("x-note", exchange.variable("arg_note") ?? "");
      exchange.query = `size=${(await exchange.readBody(100))?.length} #`;
      exchange.method = "PUT";
    },
  }),
});

export default createGateway({ plugins: [tracer("high", 20), tracer("low", 10), editor] });
