import { logProblem, sleep } from "../../../plugin-api/helpers/index.ts";
import type { Exchange, FleetCounter } from "../../../plugin-api/index.ts";
import { statedClaims } from "./claims.ts";
import type { Client } from "./client.ts";
import { Notes } from "./notes.ts";
import { oauthCodeOf, providerFault } from "./provider-calls.ts";
import { type SessionConfig, timeoutOf } from "./schema.ts";
import { Seal } from "./seal.ts";
import { type Session, withTokens } from "./session.ts";

/** For this many seconds, a request that still has the old cookie gets the same outcome. */
const OUTCOME_KEPT = 60;
const PAUSE_AFTER_FAILURE = 1000;
/** The waits between looks at another request's outcome. They are few, as each look is a subrequest. */
const WAITS = [25, 50, 100, 200, 400, 800, 800, 800];

export type Outcome =
  | { kind: "renewed"; session: Session }
  | { kind: "refused" }
  | { kind: "failed"; at: number }
  /** Another request has the turn, and its outcome has not been seen. */
  | { kind: "elsewhere" };

const outcomes = new Notes("refreshed", 100);

/**
 * Refreshes each set of tokens once in the whole fleet. A provider that rotates refresh tokens takes a second use
 * of one for theft and ends the session, and a page's requests all come with the same cookie.
 */
export class Refresher {
  readonly #client: Client;
  readonly #turns: FleetCounter;
  readonly #seal: Seal<Outcome>;

  constructor(client: Client, sessionConfig: SessionConfig, turns: FleetCounter) {
    this.#client = client;
    this.#turns = turns;
    this.#seal = new Seal("refresh", client.config, sessionConfig);
  }

  async refresh(exchange: Exchange, session: Session): Promise<Outcome> {
    const known = await this.#outcomeOf(session);
    if (known && (known.kind !== "failed" || Date.now() < known.at + PAUSE_AFTER_FAILURE)) return known;
    const lastFailure = known?.at ?? 0;
    if (await this.#takeTurn(exchange, `${session.id} ${session.issuedAt} ${lastFailure}`)) {
      const work = this.#refreshAndTell(exchange, session);
      // The old token is spent even if this client leaves, and its next request will need the new one.
      exchange.waitUntil(work);
      return work;
    }
    for (const wait of WAITS) {
      if (Date.now() < session.expiresAt) break;
      await sleep(wait);
      const outcome = await this.#outcomeOf(session);
      if (outcome && (outcome.kind !== "failed" || outcome.at !== lastFailure)) return outcome;
    }
    return { kind: "elsewhere" };
  }

  /** When the counter cannot be reached, risking a second use is better than ending every session. */
  async #takeTurn(exchange: Exchange, key: string): Promise<boolean> {
    const window = Math.max(20_000, 2 * timeoutOf(this.#client.config));
    const decision = await this.#turns
      .charge(exchange, key, { kind: "fixed", count: 1, window })
      .catch(() => undefined);
    return decision?.allowed ?? true;
  }

  async #outcomeOf(session: Session): Promise<Outcome | undefined> {
    return this.#seal.open(await outcomes.read(session, String(session.issuedAt)));
  }

  async #refreshAndTell(exchange: Exchange, session: Session): Promise<Outcome> {
    const outcome = await this.#askProvider(exchange, session);
    await outcomes.write(session, String(session.issuedAt), await this.#seal.close(outcome), OUTCOME_KEPT);
    return outcome;
  }

  async #askProvider(exchange: Exchange, session: Session): Promise<Outcome> {
    try {
      const tokens = await this.#client.refresh(exchange, session.refreshToken ?? "");
      if ((statedClaims(tokens.id_token)?.sub ?? session.subject) !== session.subject)
        throw new Error("the new ID token is about someone else");
      return { kind: "renewed", session: withTokens(session, tokens, this.#client.config, Date.now()) };
    } catch (error) {
      if (oauthCodeOf(error) === "invalid_grant") return { kind: "refused" };
      const { status, logged } = providerFault("refresh", error);
      logProblem("openid_provider_failed", { route: exchange.routeId, cause: logged });
      return status === 503 ? { kind: "failed", at: Date.now() } : { kind: "refused" };
    }
  }
}
