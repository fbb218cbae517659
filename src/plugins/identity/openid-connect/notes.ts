import { BoundedMap } from "../../../plugin-api/helpers/index.ts";
import type { SignIn } from "./session.ts";

const CACHE_NAME = "pulsegate-openid-connect";

/**
 * Short-lived facts about sessions, which a cookie cannot carry because an older cookie must learn of them.
 * The isolates of one data centre share them through the Cache API. That may lose them, or be missing.
 */
export class Notes {
  readonly #kind: string;
  readonly #own: BoundedMap<string, { text: string; until: number }>;

  constructor(kind: string, keptInIsolate: number) {
    this.#kind = kind;
    this.#own = new BoundedMap(keptInIsolate);
  }

  async write(session: SignIn, topic: string, text: string, seconds: number): Promise<void> {
    const url = this.#urlOf(session, topic);
    this.#own.set(url, { text, until: Date.now() + seconds * 1000 });
    const note = new Response(text, { headers: { "cache-control": `max-age=${Math.ceil(seconds)}` } });
    await caches
      .open(CACHE_NAME)
      .then((cache) => cache.put(url, note))
      .catch(() => undefined);
  }

  async read(session: SignIn, topic: string): Promise<string | undefined> {
    const url = this.#urlOf(session, topic);
    const shared = await caches
      .open(CACHE_NAME)
      .then(async (cache) => (await cache.match(url))?.text())
      .catch(() => undefined);
    const own = this.#own.get(url);
    return shared ?? (own && Date.now() < own.until ? own.text : undefined);
  }

  #urlOf({ host, id }: SignIn, topic: string): string {
    return `https://${host}/${this.#kind}/${id}/${topic}`;
  }
}
