import * as z from "zod";
import { equalSecrets } from "../../config/access-keys.ts";
import { fromBase64, toText } from "../../http/bytes.ts";
import type { RequestContext } from "../../pipeline/context.ts";
import { inHeader } from "../../pipeline/credential-places.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { authenticate, authenticationFields, type Verdict } from "./authentication.ts";

const credentialSchema = z.object({
  username: z.string().regex(/^[^:]+$/, "expected a name without a colon, which Basic authentication cannot carry"),
  password: z.string().min(1),
});

function verify(authorization: string, { compiled }: RequestContext): Verdict {
  const pair = toText(fromBase64(/^basic +([a-z0-9+/]+={0,2})$/i.exec(authorization)?.[1] ?? ""));
  const colon = pair.indexOf(":");
  if (colon === -1) return "Invalid authorization in request";
  const found = compiled.consumers.find<z.output<typeof credentialSchema>>("basic-auth", pair.slice(0, colon));
  // Compared for an unknown user too, so that the time taken does not tell which names exist.
  const matches = equalSecrets(pair.slice(colon + 1), found?.credential.password ?? "");
  return found && matches ? found.consumer : "Invalid user authorization";
}

export const basicAuth = defineBuiltin({
  name: "basic-auth",
  priority: 2520,
  schema: z.object(authenticationFields("basic")),
  consumer: { schema: credentialSchema, identityField: "username" },
  secretFields: ["password"],
  create: (config) =>
    authenticate(config, {
      scheme: "Basic",
      sources: [inHeader("authorization")],
      missingMessage: "Missing authorization in request",
      verify,
    }),
});
