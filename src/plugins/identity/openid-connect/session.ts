import { scopesIn, statedClaims } from "./claims.ts";
import type { Tokens } from "./client.ts";
import type { Identity } from "./identity.ts";
import type { Claims, Config, SessionConfig } from "./schema.ts";

// All times here are in milliseconds.

/** A use is recorded no more often than this, so that most responses carry no cookie. */
const LONGEST_UNRECORDED = 60_000;
const EVERYTHING = { id_token: true, enc_id_token: true, user: true, access_token: true };

/** What never changes in a session. */
export interface SignIn {
  id: string;
  /** Where it began. */
  host: string;
  createdAt: number;
  subject: string;
  user?: Claims | undefined;
}

/** Browsers hold this across releases, so it may only gain optional fields. */
export interface Session extends SignIn {
  /** When the tokens came. */
  issuedAt: number;
  /** When the access token ends. */
  expiresAt: number;
  scopes?: string[] | undefined;
  accessToken?: string | undefined;
  refreshToken?: string | undefined;
  idToken?: string | undefined;
  /** Only in place of `idToken`, which holds them too. */
  idClaims?: Claims | undefined;
}

/** It has a cookie of its own, or a slow response could bring back tokens that a quicker one has replaced. */
export interface Use {
  id: string;
  at: number;
}

/** The session after a sign-in or a refresh. What the provider does not send again stays. */
export function withTokens(earlier: SignIn & Partial<Session>, tokens: Tokens, config: Config, now: number): Session {
  const keeps = config.session_contents ?? EVERYTHING;
  const idClaims = statedClaims(tokens.id_token) ?? earlier.idClaims;
  const keepsIdToken = keeps.enc_id_token || config.set_raw_id_token_header;
  return {
    ...earlier,
    issuedAt: now,
    expiresAt: now + (tokens.expires_in || config.access_token_expires_in) * 1000,
    scopes: scopesIn(statedClaims(tokens.access_token)) ?? scopesIn(tokens) ?? scopesIn(idClaims) ?? earlier.scopes,
    accessToken: keeps.access_token ? tokens.access_token : undefined,
    refreshToken: tokens.refresh_token ?? earlier.refreshToken,
    idToken: keepsIdToken ? (tokens.id_token ?? earlier.idToken) : undefined,
    idClaims: keeps.id_token && !keepsIdToken ? idClaims : undefined,
  };
}

/** The leeway takes at most half of a token's life, or each request would refresh it. */
export function isDueForRefresh({ issuedAt, expiresAt }: Session, config: Config, now: number): boolean {
  return now >= expiresAt - Math.min((config.access_token_expires_leeway + 1) * 1000, (expiresAt - issuedAt) / 2);
}

const inMilliseconds = (timeout: number) => timeout * 1000 || Number.POSITIVE_INFINITY;

export const absoluteTimeoutOf = (config: SessionConfig): number =>
  inMilliseconds(config.absolute_timeout ?? config.cookie?.lifetime ?? 86_400);

/** Each record of a use also issues the session anew, so the two timeouts come to the same. */
const idleTimeoutOf = (config: SessionConfig) =>
  Math.min(inMilliseconds(config.idling_timeout), inMilliseconds(config.rolling_timeout));

export function standingOf(
  session: Session,
  use: Use | undefined,
  config: SessionConfig,
  now: number,
): "over" | "unrecorded" | "fresh" {
  const idle = now - Math.max(session.issuedAt, use?.id === session.id ? use.at : 0);
  const timeout = idleTimeoutOf(config);
  if (idle > timeout || now - session.createdAt > absoluteTimeoutOf(config)) return "over";
  return Number.isFinite(timeout) && idle > Math.min(LONGEST_UNRECORDED, timeout / 4) ? "unrecorded" : "fresh";
}

export function identityOf(session: Session, config: Config): Identity {
  const { user, accessToken, refreshToken, idToken } = session;
  const idClaims = (config.session_contents ?? EVERYTHING).id_token
    ? (session.idClaims ?? statedClaims(idToken))
    : undefined;
  const parts = Object.entries({ user, access_token: accessToken, id_token: idClaims });
  return {
    // A refresh renews the ID token and not the user info.
    claims: { sub: session.subject, ...user, ...idClaims },
    forSchema: Object.fromEntries(parts.filter(([, value]) => value !== undefined)),
    user,
    idClaims,
    accessToken,
    refreshToken,
    idToken,
  };
}
