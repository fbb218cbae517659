import { GatewayError } from "../../../plugin-api/index.ts";
import type { Cookies } from "./cookies.ts";
import { Notes } from "./notes.ts";
import type { Config, SessionConfig } from "./schema.ts";
import { Seal } from "./seal.ts";
import { absoluteTimeoutOf, type Session, standingOf, type Use } from "./session.ts";

const USE = "_used";
const LONGEST_NOTE = 30 * 86_400_000;

const endings = new Notes("ended", 5000);

/** Keeps sessions in the browser's cookies. */
export class SessionStore {
  readonly #config: SessionConfig;
  readonly #sessions: Seal<Session>;
  readonly #uses: Seal<Use>;

  constructor(config: Config, sessionConfig: SessionConfig) {
    this.#config = sessionConfig;
    this.#sessions = new Seal("session", config, sessionConfig);
    this.#uses = new Seal("use", config, sessionConfig);
  }

  /** The session in the cookies, even if it is over. */
  open(cookies: Cookies): Promise<Session | undefined> {
    return this.#sessions.open(cookies.getSplit());
  }

  /** The session, if it still holds. This counts as a use of it. */
  async resume(cookies: Cookies): Promise<Session | undefined> {
    const session = await this.open(cookies);
    if (!session) return undefined;
    const now = Date.now();
    const standing = standingOf(session, await this.#uses.open(cookies.get(USE)), this.#config, now);
    if (standing === "over" || (await endings.read(session, "")) !== undefined) return undefined;
    if (standing === "unrecorded") cookies.set(USE, await this.#uses.close({ id: session.id, at: now }));
    return session;
  }

  async save(cookies: Cookies, session: Session): Promise<void> {
    const sealed = await this.#sessions.close(session);
    if (cookies.setSplit(sealed)) return;
    const cause = `a session of ${sealed.length} bytes does not fit in cookies; keep less with session_contents`;
    throw new GatewayError(500, "the session is too large for cookies", cause);
  }

  /** Clears the cookies, and notes that copies of them are void. */
  async end(cookies: Cookies, session: Session | undefined): Promise<void> {
    cookies.clearSplit();
    cookies.clear(USE);
    if (!session) return;
    const remaining = Math.min(session.createdAt + absoluteTimeoutOf(this.#config) - Date.now(), LONGEST_NOTE);
    if (remaining > 0) await endings.write(session, "", "ended", remaining / 1000);
  }
}
