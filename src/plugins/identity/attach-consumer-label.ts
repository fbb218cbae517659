import * as z from "zod";
import { childOf } from "../../plugin-api/helpers/index.ts";
import { definePlugin, fields } from "../../plugin-api/index.ts";

const NEEDED_TO_FORWARD = /^(?:host|content-length|x-pulsegate-hops)$/i;

export const attachConsumerLabel = definePlugin({
  name: "attach-consumer-label",
  priority: 2399,
  schema: z.object({
    headers: z
      .record(fields.headerName, z.string().regex(/^\$./, "expected $ and the name of a label, such as $team"))
      .refine((headers) => Object.keys(headers).length > 0, "expected at least one header"),
  }),
  review: ({ headers }) =>
    Object.keys(headers)
      .filter((name) => NEEDED_TO_FORWARD.test(name))
      .map((name) => ({ path: ["headers", name], message: "is the gateway's to set; use another", refuses: true })),
  vouchesFor: ({ headers }) => Object.keys(headers),
  create(config) {
    const attached = Object.entries(config.headers).map(([header, label]) => ({ header, label: label.slice(1) }));
    return {
      access(exchange) {
        const labels = exchange.resource("consumer")?.labels;
        for (const { header, label } of attached) {
          const value = childOf(labels, label);
          if (typeof value === "string") exchange.headers.set(header, value);
          else exchange.headers.delete(header);
        }
      },
    };
  },
});
