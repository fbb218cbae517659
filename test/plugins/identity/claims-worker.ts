// The real Worker, with a plugin of a user's own that answers with the claims that jwt-auth left for it.
import * as z from "zod";
import { createGateway, definePlugin } from "../../../src/index.ts";

export * from "../../../src/index.ts";

const showClaims = definePlugin({
  name: "show-claims",
  priority: 0,
  schema: z.object({}),
  create: () => ({ access: ({ state }) => Response.json(state.get("jwt_auth_payload") ?? null) }),
});

export default createGateway({ plugins: [showClaims] });
