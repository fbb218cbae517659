import * as z from "zod";
import { createGateway, definePlugin } from "../../src/index.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/index.ts";

/** Answers with its secrets as it received them. */
const vault = definePlugin({
  name: "vault",
  priority: 0,
  schema: z.object({ pin: z.int().optional(), anything: z.unknown().optional() }),
  metadataSchema: z.object({ anything: z.unknown() }),
  secretFields: ["pin", "anything"],
  create: (config) => ({ access: () => Response.json(config) }),
});

export default createGateway({ plugins: [vault] });
