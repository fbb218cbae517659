import type { AuthorizationServer } from "oauth4webapi";
import { BoundedMap, childOf, remember } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import { KeySet } from "./key-set.ts";
import { callProvider } from "./provider-calls.ts";
import { type Config, timeoutOf } from "./schema.ts";
import { SharedDocument } from "./shared-document.ts";

const DISCOVERY_LIFETIME = 86_400_000;

/** What a provider publishes about itself. */
export class Provider {
  readonly keys: SharedDocument<KeySet>;
  readonly #discovery: SharedDocument<AuthorizationServer>;

  constructor(discoveryUrl: string, timeout: number) {
    async function fetchJson(exchange: Exchange, url: string): Promise<unknown> {
      const response = await callProvider(exchange, timeout, url, {
        method: "GET",
        headers: { accept: "application/json" },
      });
      if (response.status !== 200) throw new Error(`${url}: status ${response.status}`);
      return response.json().catch(() => Promise.reject(new Error(`${url}: the reply is not JSON`)));
    }

    this.#discovery = new SharedDocument(timeout, async (exchange) => {
      const document = await fetchJson(exchange, discoveryUrl);
      const issuer = childOf(document, "issuer");
      if (typeof issuer !== "string" || issuer === "") throw new Error(`${discoveryUrl} names no issuer`);
      return document as AuthorizationServer;
    });
    this.keys = new SharedDocument(timeout, async (exchange) => {
      const { jwks_uri: url = "" } = await this.describe(exchange);
      if (!url.startsWith("https://") && !(url.startsWith("http://") && discoveryUrl.startsWith("http://")))
        throw new Error(`${discoveryUrl} names no jwks_uri, or one without HTTPS`);
      return new KeySet(await fetchJson(exchange, url));
    });
  }

  describe(exchange: Exchange): Promise<AuthorizationServer> {
    return this.#discovery.get(exchange, DISCOVERY_LIFETIME);
  }
}

const providers = new BoundedMap<string, Provider>(256);

/** Routes share a provider's documents, which outlive edits to those routes. */
export function providerOf(config: Config): Provider {
  const timeout = timeoutOf(config);
  return remember(providers, `${timeout} ${config.discovery}`, () => new Provider(config.discovery, timeout));
}
