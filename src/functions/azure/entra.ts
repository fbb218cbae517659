import * as z from "zod";
import type { EntraConfig } from "../../config/schemas/functions.ts";
import { toBytes, toText } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { readBody } from "../../http/reply.ts";
import { BoundedMap, remember } from "../../support/bounded-map.ts";
import { describeError } from "../../support/log.ts";
import { waitWhile } from "../../support/waiting.ts";
import { TransportError, uniformTimeouts } from "../../transport/contract.ts";
import { sendToUri } from "../../transport/fetch.ts";
import type { ClientRequest } from "../contract.ts";

const LONGEST_EARLY_RENEWAL = 300_000;
/** After a failure the endpoint is left alone this long, however many requests come. */
const FAILURE_PAUSE = 2000;
const MAX_REPLY_BYTES = 64 * 1024;

const granted = z.object({ access_token: z.string().regex(/^[!-~]+$/), expires_in: z.coerce.number().positive() });
const refused = z.object({ error: z.string().regex(/^\w{1,64}$/) });

function parseJson(bytes: Uint8Array | undefined): unknown {
  try {
    return bytes && JSON.parse(toText(bytes));
  } catch {
    return undefined;
  }
}

async function requestToken(config: EntraConfig, timeout: number): Promise<z.output<typeof granted>> {
  const { client_id, client_secret, scope } = config;
  const reply = await sendToUri(
    config.token_uri ?? `https://login.microsoftonline.com/${config.tenant_id}/oauth2/v2.0/token`,
    {
      method: "POST",
      headers: HeaderMap.of({ "content-type": "application/x-www-form-urlencoded", "accept-encoding": "identity" }),
      body: toBytes(String(new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret, scope }))),
      timeouts: uniformTimeouts(timeout),
    },
  );
  const answer = parseJson(await readBody(reply, MAX_REPLY_BYTES));
  const token = granted.safeParse(answer);
  if (reply.status === 200 && token.success) return token.data;
  throw new Error(
    `the token endpoint answered ${reply.status} ${refused.safeParse(answer).data?.error ?? "with no token"}`,
  );
}

/** One application's client-credentials token. One request at a time fetches it, and the rest use or await it. */
class TokenSource {
  readonly #config: EntraConfig;
  #token: { value: string; renewAt: number; expiresAt: number } | undefined;
  #fetchingUntil = 0;
  #pausedUntil = 0;
  #keptUntil = 0;
  #lastFailure = "the token request was abandoned";

  constructor(config: EntraConfig) {
    this.#config = config;
  }

  async get(timeout: number, request: Pick<ClientRequest, "waitUntil">): Promise<string> {
    const now = Date.now();
    const isWanted = now >= (this.#token?.renewAt ?? 0);
    if (isWanted && now >= this.#fetchingUntil && now >= this.#pausedUntil) {
      const renewal = this.#renew(timeout);
      request.waitUntil?.(renewal);
      await renewal;
    } else await waitWhile(() => !this.#usable() && Date.now() < Math.min(this.#fetchingUntil, now + timeout));
    const token = this.#usable();
    if (token === undefined) throw new TransportError("credentials", `no Entra ID token: ${this.#lastFailure}`, true);
    return token;
  }

  /** Leaves a newer token alone when a slow call reports an older one. A client can cause a 401, so drops are paced. */
  drop(token: string): void {
    const now = Date.now();
    if (this.#token?.value !== token || now < this.#keptUntil) return;
    this.#token = undefined;
    this.#keptUntil = now + FAILURE_PAUSE;
  }

  #usable(): string | undefined {
    return this.#token && Date.now() < this.#token.expiresAt ? this.#token.value : undefined;
  }

  async #renew(timeout: number): Promise<void> {
    const startedAt = Date.now();
    this.#fetchingUntil = startedAt + timeout + FAILURE_PAUSE;
    try {
      const { access_token: value, expires_in: seconds } = await requestToken(this.#config, timeout);
      const expiresAt = startedAt + seconds * 1000;
      this.#token = { value, expiresAt, renewAt: expiresAt - Math.min(LONGEST_EARLY_RENEWAL, seconds * 500) };
    } catch (error) {
      this.#lastFailure = describeError(error);
      this.#pausedUntil = Date.now() + FAILURE_PAUSE;
    }
    this.#fetchingUntil = 0;
  }
}

const sources = new BoundedMap<string, TokenSource>(256);

/** Routes and nodes with the same credentials share a token, and it outlives edits to them. */
export function tokenSourceFor(config: EntraConfig): TokenSource {
  return remember(sources, JSON.stringify(config), () => new TokenSource(config));
}
