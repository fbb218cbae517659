import type { Exchange, FleetCounter } from "../../../plugin-api/index.ts";
import { compileCallbackTest, compilePathTest, redirectTo, targetOf } from "./addresses.ts";
import { checkScopes, unauthorized } from "./claims.ts";
import type { Client } from "./client.ts";
import type { Cookies } from "./cookies.ts";
import type { Admit, Refusal } from "./identity.ts";
import { Login } from "./login.ts";
import { leaveProvider } from "./logout.ts";
import { providerDown } from "./provider-calls.ts";
import { Refresher } from "./refresh.ts";
import type { SessionConfig } from "./schema.ts";
import { identityOf, isDueForRefresh, type Session } from "./session.ts";
import { SessionStore } from "./session-store.ts";

/** A cookie that is several refreshes behind catches up one at a time. */
const MOST_REFRESHES = 3;

type Flow = (exchange: Exchange, cookies: Cookies) => Promise<Refusal>;

/** What happens to a request without a bearer token. */
export function compileBrowserFlow(
  client: Client,
  sessionConfig: SessionConfig,
  admit: Admit,
  turns: FleetCounter,
): Flow {
  const { config } = client;
  const sessions = new SessionStore(config, sessionConfig);
  const login = new Login(client, sessionConfig, sessions);
  const refresher = new Refresher(client, sessionConfig, turns);
  const isCallback = compileCallbackTest(config);
  const isLogout = compilePathTest(config.logout_path);
  const recheckAfter = (config.refresh_session_interval ?? Number.POSITIVE_INFINITY) * 1000;

  async function withoutSession(exchange: Exchange, cookies: Cookies, isSilent = false): Promise<Refusal> {
    if (config.unauth_action === "auth") return login.start(exchange, cookies, isSilent);
    if (config.unauth_action === "deny") return unauthorized(config);
    if (config.access_token_in_authorization_header) exchange.headers.delete("authorization");
    return undefined;
  }

  /** The session with tokens that hold, or undefined if it can have none. */
  async function keptUp(
    exchange: Exchange,
    cookies: Cookies,
    presented: Session,
  ): Promise<Session | "elsewhere" | undefined> {
    let session = presented;
    const canRefresh = config.renew_access_token_on_expiry && session.refreshToken !== undefined;
    for (let count = 0; canRefresh && count < MOST_REFRESHES && isDueForRefresh(session, config, Date.now()); count++) {
      const outcome = await refresher.refresh(exchange, session);
      if (outcome.kind === "refused") return undefined;
      if (outcome.kind === "renewed") {
        session = outcome.session;
        await sessions.save(cookies, session);
      } else if (Date.now() < session.expiresAt) break;
      else if (outcome.kind === "elsewhere") return outcome.kind;
      else throw providerDown("a session's tokens have expired and could not be refreshed");
    }
    return Date.now() < session.expiresAt ? session : undefined;
  }

  return async (exchange, cookies) => {
    if (isCallback(exchange)) return login.finish(exchange, cookies);
    if (isLogout(exchange)) {
      const ending = await sessions.open(cookies);
      await sessions.end(cookies, ending);
      return leaveProvider(client, exchange, ending);
    }

    const presented = await sessions.resume(cookies);
    if (!presented) return withoutSession(exchange, cookies);
    if (Date.now() - presented.createdAt > recheckAfter) return withoutSession(exchange, cookies, true);
    const session = await keptUp(exchange, cookies, presented);
    if (!session) return withoutSession(exchange, cookies);
    // The request that refreshes brings the browser the new cookie, with which this one can come again.
    if (session === "elsewhere") return redirectTo(targetOf(exchange), 307);
    if (config.force_reauthorize) await sessions.end(cookies, session);
    return checkScopes(config, session.scopes) ?? admit(exchange, identityOf(session, config));
  };
}
