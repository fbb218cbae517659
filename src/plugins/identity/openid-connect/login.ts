import * as oauth from "oauth4webapi";
import { errorReply, logProblem, textReply } from "../../../plugin-api/helpers/index.ts";
import { type Exchange, GatewayError, type OutgoingResponse } from "../../../plugin-api/index.ts";
import { NOT_CACHED, originOf, pageAbove, redirectTo, redirectUriOf, targetOf } from "./addresses.ts";
import { statedClaims } from "./claims.ts";
import type { Client, Tokens } from "./client.ts";
import type { Cookies } from "./cookies.ts";
import { type PendingLogin, PendingLogins } from "./pending-logins.ts";
import { oauthCodeOf, providerFault } from "./provider-calls.ts";
import type { SessionConfig } from "./schema.ts";
import { type Session, withTokens } from "./session.ts";
import type { SessionStore } from "./session-store.ts";

const RESTARTS = "_restarts";
const MOST_RESTARTS = 3;
const NEEDS_THE_USER = /^(?:login|interaction|consent|account_selection)_required$/;

/** A Strict cookie is not sent while a redirect from another site goes on, so a page of this site must lead on. */
function leadOnTo(location: string): OutgoingResponse {
  const url = location.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
  const page = `<!doctype html><meta http-equiv="refresh" content="0;url=${url}"><a href="${url}">Continue</a>`;
  const reply = textReply(200, page, "text/html; charset=utf-8");
  reply.headers.set("cache-control", NOT_CACHED);
  reply.headers.set("referrer-policy", "no-referrer");
  return reply;
}

const locationOf = ({ origin, target }: PendingLogin, exchange: Exchange) =>
  origin === originOf(exchange) ? target : origin + target;

/** Sends the browser back to try again, though not for ever. */
function restart(cookies: Cookies, location: string, failure: OutgoingResponse): OutgoingResponse {
  const restarts = Number(cookies.get(RESTARTS) ?? 0);
  if (!(restarts < MOST_RESTARTS)) return failure;
  cookies.set(RESTARTS, String(restarts + 1), { maxAge: 60, isForCallback: true });
  return redirectTo(location);
}

/** The two halves of the authorization code flow. */
export class Login {
  readonly #client: Client;
  readonly #sessions: SessionStore;
  readonly #pending: PendingLogins;
  readonly #isStrict: boolean;

  constructor(client: Client, sessionConfig: SessionConfig, sessions: SessionStore) {
    this.#client = client;
    this.#sessions = sessions;
    this.#pending = new PendingLogins(client.config, sessionConfig);
    this.#isStrict = sessionConfig.cookie_same_site === "Strict";
  }

  /** A silent sign-in asks the provider to show the user nothing. */
  async start(exchange: Exchange, cookies: Cookies, isSilent: boolean): Promise<OutgoingResponse> {
    const { config, provider } = this.#client;
    const usesPkce =
      config.use_pkce ?? (await provider.describe(exchange)).code_challenge_methods_supported?.includes("S256");
    const state = oauth.generateRandomState();
    const verifier = usesPkce ? oauth.generateRandomCodeVerifier() : undefined;
    const nonce = config.use_nonce ? oauth.generateRandomNonce() : undefined;
    const redirectUri = redirectUriOf(config, exchange);
    const parameters = {
      response_type: "code",
      client_id: config.client_id,
      scope: config.scope,
      ...Object.fromEntries(Object.entries(config.authorization_params).map(([name, value]) => [name, String(value)])),
      redirect_uri: redirectUri,
      state,
      ...(nonce && { nonce }),
      ...(verifier && {
        code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
        code_challenge_method: "S256",
      }),
      ...(isSilent && { prompt: "none" }),
    };
    const url = await this.#client.authorizationUrl(exchange, parameters).catch((error: unknown) => {
      throw providerFault("authorization request", error);
    });
    const login = {
      state,
      verifier,
      nonce,
      redirectUri,
      isSilent,
      origin: originOf(exchange),
      target: targetOf(exchange),
    };
    await this.#pending.add(exchange, cookies, login);
    return redirectTo(url);
  }

  async finish(exchange: Exchange, cookies: Cookies): Promise<OutgoingResponse> {
    const query = new URLSearchParams(exchange.original.query);
    const login = await this.#pending.find(cookies, query.get("state") ?? "");
    if (!login) return this.#answerStray(exchange, cookies);

    let callback: URLSearchParams;
    try {
      callback = await this.#client.readCallback(exchange, query, login.state);
    } catch (error) {
      if (error instanceof GatewayError) throw error;
      return this.#answerError(exchange, cookies, login, oauthCodeOf(error));
    }
    if (!callback.get("code")) return errorReply(400, "the identity provider's redirect has no code");
    // If the provider is down, the sign-in stays pending, and reloading the page can finish it.
    const tokens = await this.#client.redeem(exchange, callback, login).catch((error: unknown) => {
      if (oauthCodeOf(error) !== "invalid_grant") throw providerFault("sign-in", error);
      throw new GatewayError(400, "the identity provider refused the code; sign in again");
    });
    this.#pending.remove(cookies, login);
    cookies.clear(RESTARTS);
    await this.#sessions.save(cookies, await this.#newSession(exchange, tokens));
    return (this.#isStrict ? leadOnTo : redirectTo)(locationOf(login, exchange));
  }

  async #newSession(exchange: Exchange, tokens: Tokens): Promise<Session> {
    const { config } = this.#client;
    const subject = String(statedClaims(tokens.id_token)?.sub);
    const askForUser = () =>
      this.#client.userInfo(exchange, tokens, subject).catch((error: unknown) => {
        logProblem("openid_provider_failed", {
          route: exchange.routeId,
          cause: providerFault("user info", error).logged,
        });
        return undefined;
      });
    const user = config.session_contents?.user === false ? undefined : await askForUser();
    const now = Date.now();
    return withTokens(
      { id: crypto.randomUUID(), host: exchange.original.host, createdAt: now, subject, user },
      tokens,
      config,
      now,
    );
  }

  /** A callback that no sign-in awaits: the back button, a bookmark, a page left open, or a forgery. */
  async #answerStray(exchange: Exchange, cookies: Cookies): Promise<OutgoingResponse> {
    const failure = errorReply(400, "this sign-in has expired, or the browser keeps no cookies; sign in again");
    if (exchange.original.method !== "GET") return failure;
    const other = await this.#pending.latest(cookies);
    if (other) return restart(cookies, locationOf(other, exchange), failure);
    return (await this.#sessions.open(cookies)) ? restart(cookies, pageAbove(exchange), failure) : failure;
  }

  async #answerError(
    exchange: Exchange,
    cookies: Cookies,
    login: PendingLogin,
    code: string | undefined,
  ): Promise<OutgoingResponse> {
    if (code === undefined) return errorReply(400, "the redirect is not from this identity provider");
    this.#pending.remove(cookies, login);
    const location = locationOf(login, exchange);
    if (code === "temporarily_unavailable")
      return restart(cookies, location, errorReply(503, "the identity provider is unavailable"));
    const refusal = errorReply(403, "the identity provider refused the sign-in");
    if (login.isSilent && NEEDS_THE_USER.test(code)) {
      await this.#sessions.end(cookies, await this.#sessions.open(cookies));
      return restart(cookies, location, refusal);
    }
    if (code === "access_denied" || NEEDS_THE_USER.test(code)) return refusal;
    throw providerFault("sign-in", new Error(`the redirect says ${code.slice(0, 64)}`));
  }
}
