import { type Exchange, GatewayError } from "../../../plugin-api/index.ts";
import type { Authorization } from "./client.ts";
import type { Cookies } from "./cookies.ts";
import type { Config, SessionConfig } from "./schema.ts";
import { Seal } from "./seal.ts";

const START = "_login_";
/** Scripts and images begin sign-ins by the dozen and finish none, so they all share one cookie. */
const IN_BACKGROUND = `${START}0`;
const MOST_KEPT = 5;
const LIFETIME_SECONDS = 1800;
/** Leaves room in 4096 bytes for the cookie's name and attributes. */
const LONGEST_VALUE = 3400;

export interface PendingLogin extends Authorization {
  isSilent: boolean;
  /** Where the browser was going. */
  origin: string;
  target: string;
}

const suffixOf = (state: string) => START + state.slice(0, 10);

/** Sign-ins that await the provider. Each has its own cookie, so that tabs which begin at once can all finish. */
export class PendingLogins {
  readonly #seal: Seal<PendingLogin & { until: number }>;

  constructor(config: Config, sessionConfig: SessionConfig) {
    this.#seal = new Seal("login", config, sessionConfig);
  }

  async add(exchange: Exchange, cookies: Cookies, login: PendingLogin): Promise<void> {
    const isNavigation = /^(?:document|i?frame)$/.test(exchange.headers.get("sec-fetch-dest") ?? "document");
    const older = cookies.startingWith(START).filter((suffix) => suffix !== IN_BACKGROUND);
    if (isNavigation) for (const suffix of older.slice(0, 1 - MOST_KEPT)) cookies.clear(suffix);
    const until = Date.now() + LIFETIME_SECONDS * 1000;
    for (const target of [login.target, login.target.replace(/\?.*/s, "")]) {
      const sealed = await this.#seal.close({ ...login, target, until });
      if (sealed.length > LONGEST_VALUE) continue;
      const suffix = isNavigation ? suffixOf(login.state) : IN_BACKGROUND;
      return cookies.set(suffix, sealed, { maxAge: LIFETIME_SECONDS, isForCallback: true });
    }
    throw new GatewayError(414, "the path is too long to return to after signing in");
  }

  async find(cookies: Cookies, state: string): Promise<PendingLogin | undefined> {
    const login = await this.#open(cookies.get(suffixOf(state)) ?? cookies.get(IN_BACKGROUND));
    return login?.state === state ? login : undefined;
  }

  latest(cookies: Cookies): Promise<PendingLogin | undefined> {
    const suffix = cookies.startingWith(START).findLast((one) => one !== IN_BACKGROUND);
    return this.#open(cookies.get(suffix ?? IN_BACKGROUND));
  }

  remove(cookies: Cookies, { state }: PendingLogin): void {
    cookies.clear(cookies.get(suffixOf(state)) === undefined ? IN_BACKGROUND : suffixOf(state));
  }

  async #open(sealed: string | undefined): Promise<PendingLogin | undefined> {
    const login = await this.#seal.open(sealed);
    return login && Date.now() < login.until ? login : undefined;
  }
}
