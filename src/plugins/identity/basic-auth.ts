import * as z from "zod";
import { equalSecrets, fromBase64, toText } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, type PluginSetting } from "../../plugin-api/index.ts";
import { authenticate, authenticationFields, type Verdict } from "./authentication.ts";

const credentialSchema = z.object({
  username: z.string().regex(/^[^:]+$/, "expected a name without a colon, which Basic authentication cannot carry"),
  password: z.string().min(1),
});

type Setting = PluginSetting<unknown, z.output<typeof credentialSchema>>;

function verify(authorization: string, exchange: Exchange, setting: Setting): Verdict {
  const pair = toText(fromBase64(/^basic +([a-z0-9+/]+={0,2})$/i.exec(authorization)?.[1] ?? ""));
  const colon = pair.indexOf(":");
  if (colon === -1) return "Invalid authorization in request";
  const found = setting.findConsumer(exchange, pair.slice(0, colon));
  // Compared for an unknown user too, so that the time taken does not tell which names exist.
  const matches = equalSecrets(pair.slice(colon + 1), found?.credential.password ?? "");
  return found && matches ? found : "Invalid user authorization";
}

export const basicAuth = definePlugin({
  name: "basic-auth",
  priority: 2520,
  schema: z.object(authenticationFields("basic")),
  consumer: { schema: credentialSchema, identityField: "username" },
  secretFields: ["password"],
  create: (config, setting) =>
    authenticate(config, {
      scheme: "Basic",
      places: [{ in: "header", name: "authorization" }],
      missingMessage: "Missing authorization in request",
      verify: (presented, exchange) => verify(presented, exchange, setting),
    }),
});
