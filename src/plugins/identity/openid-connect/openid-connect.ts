import { definePlugin, hooks, type Phases } from "../../../plugin-api/index.ts";
import { bearerTokenOf, compileBearerCheck } from "./bearer.ts";
import { compileBrowserFlow } from "./browser-flow.ts";
import { unauthorized } from "./claims.ts";
import { Client } from "./client.ts";
import { Cookies, sessionPlaces } from "./cookies.ts";
import { compileAdmission, TOKEN_HEADERS } from "./identity.ts";
import { review } from "./review.ts";
import { type Config, schema, sessionConfigOf, takesBearerTokens } from "./schema.ts";

const identityHeadersOf = (config: Config) => [...TOKEN_HEADERS, ...Object.values(config.claims_to_headers)];

export const openidConnect = definePlugin({
  name: "openid-connect",
  priority: 2599,
  schema,
  secretFields: [
    "client_secret",
    "client_rsa_private_key",
    "dpop.private_key",
    "session.secret",
    "session.redis.password",
    "proxy_opts.*",
  ],
  vouchesFor: identityHeadersOf,
  review: (config) => review(schema.parse(config)),
  create(config, setting) {
    const client = new Client(config);
    const admit = compileAdmission(config);
    const identityHeaders = identityHeadersOf(config);
    const checkBearer = takesBearerTokens(config) ? compileBearerCheck(client, admit) : undefined;
    const session = sessionConfigOf(config);
    const browserFlow =
      session && compileBrowserFlow(client, session, admit, setting.counter("openid-connect refresh"));

    const phases: Phases = {
      [hooks.credentials]: config.introspection_addon_headers.map((name) => ({ in: "header", name })),
      [hooks.hides]: session ? sessionPlaces(session) : [],
      [hooks.identifies]: config.consumer_claim !== undefined,
      rewrite(exchange) {
        const token = checkBearer && bearerTokenOf(exchange);
        for (const name of identityHeaders) exchange.headers.delete(name);
        const cookies = session && new Cookies(session, exchange);
        if (checkBearer && token !== undefined) return checkBearer(exchange, token);
        if (!browserFlow || !cookies) return unauthorized(config);
        exchange.state.set(client, cookies);
        return browserFlow(exchange, cookies);
      },
    };
    if (session)
      phases.response = ({ state }, { headers }) => (state.get(client) as Cookies | undefined)?.addTo(headers);
    return phases;
  },
});
