import { ADMIN_KEY } from "./keys.ts";
import { type RawInit, rawRequest } from "./raw-request.ts";

export interface ApiOptions {
  /** `null` sends no key. */
  key?: string | null;
  headers?: Record<string, string>;
}

export type GatewayClient = ReturnType<typeof gatewayClient>;

/** The ways a user calls the gateway at `url`. */
export function gatewayClient(url: string, adminKey: () => string = () => ADMIN_KEY) {
  function fetchPath(path: string, init: RequestInit = {}) {
    const headers = new Headers(init.headers);
    // Cloudflare's edge always sets this; a direct socket to workerd does not.
    if (!headers.has("cf-connecting-ip")) headers.set("cf-connecting-ip", "127.0.0.1");
    return fetch(url + path, { redirect: "manual", duplex: "half", ...init, headers });
  }

  /** A string body is sent as it is, anything else as JSON. The reply is parsed when it is JSON. */
  function api(prefix: string) {
    return async (method: string, path = "", body?: unknown, { key = adminKey(), headers }: ApiOptions = {}) => {
      const response = await fetchPath(prefix + (/^([/?]|$)/.test(path) ? path : `/${path}`), {
        method,
        headers: { ...(key !== null && { "x-api-key": key }), ...headers },
        body: body === undefined || typeof body === "string" ? body : JSON.stringify(body),
      });
      const text = await response.text();
      const isJson = text !== "" && response.headers.get("content-type")?.includes("json");
      return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
    };
  }

  const admin = api("/apisix/admin");
  return {
    url,
    fetch: fetchPath,
    raw: (target: string, init?: RawInit) => rawRequest(url, target, init),
    admin,
    control: api("/v1/healthcheck"),
    /** Stores a resource and returns the reply's body; throws unless the write was accepted. */
    async put(path: string, body: unknown) {
      const reply = await admin("PUT", path, body);
      if (reply.status >= 300) throw new Error(`PUT ${path} gave ${reply.status}: ${JSON.stringify(reply.body)}`);
      return reply.body;
    },
  };
}
