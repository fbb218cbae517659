import { compileHeaderEdits, type EditHeaders } from "../../../plugin-api/helpers/header-edits.ts";
import { discardBody, isFixedText, logProblem, newHeaders, withQuery } from "../../../plugin-api/helpers/index.ts";
import { escapeInPath } from "../../../plugin-api/helpers/uri-template.ts";
import type { Exchange, HeaderList, OutgoingResponse } from "../../../plugin-api/index.ts";
import { type Question, questionsAbout } from "../questions.ts";
import { wholeBody } from "../whole-body.ts";

/** A body cannot be read without these. */
export const BODY_HEADERS = ["content-type", "content-encoding"];
/** A call can fail on a kept connection that the service has just closed, which proves no outage. */
const OUTAGE_CHECKS = 3;

interface ServiceConfig {
  uri: string;
  request_method: "GET" | "POST";
  request_headers: string[];
  extra_headers: Record<string, string | number>;
  timeout: number;
  max_req_body_size: number;
}

export function copyHeaders(names: readonly string[], from: HeaderList, to = newHeaders()): HeaderList {
  for (const [name, value] of from.entries()) if (names.includes(name)) to.append(name, value);
  return to;
}

export const lowerCased = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase());

function describeRequest({ original, clientAddress }: Exchange, { method, path }: Question, headers: HeaderList): void {
  headers.set("x-forwarded-proto", original.scheme);
  headers.set("x-forwarded-method", method);
  headers.set("x-forwarded-host", original.host);
  // Decoded and escaped again, so that `/%61dmin` cannot slip past a rule about `/admin`.
  headers.set("x-forwarded-uri", withQuery(escapeInPath(path), original.query));
  if (clientAddress === undefined) headers.delete("x-forwarded-for");
  else headers.set("x-forwarded-for", clientAddress);
}

/** The authorisation service that forward-auth asks. */
export class AuthService {
  readonly #config: ServiceConfig;
  readonly #clientsHeaders: string[];
  readonly #addExtraHeaders: EditHeaders;
  readonly #addFixedHeaders: EditHeaders;

  constructor(config: ServiceConfig) {
    const { request_headers: named, request_method: method, extra_headers: extra } = config;
    const fixed = Object.entries(extra).filter(([, value]) => isFixedText(String(value)));
    this.#config = config;
    this.#clientsHeaders = lowerCased([...named, ...(method === "POST" ? BODY_HEADERS : [])]);
    this.#addExtraHeaders = compileHeaderEdits({ set: extra });
    this.#addFixedHeaders = compileHeaderEdits({ set: Object.fromEntries(fixed) });
  }

  /**
   * Undefined when no answer came. A node may read `/admin;x/y` as `/admin/y`, so the service is asked
   * about each reading of the path and method, and must allow them all.
   */
  async ask(exchange: Exchange): Promise<OutgoingResponse | undefined> {
    const [own, ...others] = questionsAbout(exchange);
    const reply = await this.#askAbout(own as Question, exchange);
    if (!reply || reply.status >= 300) return reply;
    for (const question of others) {
      discardBody(reply);
      const other = await this.#askAbout(question, exchange);
      if (!other || other.status >= 300) return other;
      discardBody(other);
    }
    return reply;
  }

  async #askAbout(question: Question, exchange: Exchange): Promise<OutgoingResponse | undefined> {
    const { request_method: method, max_req_body_size: bodyLimit } = this.#config;
    const body = method === "POST" ? await wholeBody(exchange, bodyLimit) : null;
    const headers = newHeaders();
    for (const name of this.#clientsHeaders) {
      const value = exchange.readCredential({ in: "header", name });
      if (value !== undefined) headers.set(name, value);
    }
    describeRequest(exchange, question, headers);
    this.#addExtraHeaders(headers, exchange.asClaimed());
    const { response, failure } = await this.#send(exchange, headers, { body });
    if (failure) logProblem("forward_auth_failed", { route: exchange.routeId, cause: failure.message });
    return response;
  }

  /**
   * A client can make its own call fail, with a body, a header or a path that the service chokes on.
   * So the service is down only if it also fails calls that hold nothing of the client's.
   */
  async isDown(exchange: Exchange): Promise<boolean> {
    const headers = newHeaders({
      "x-forwarded-proto": "https",
      "x-forwarded-method": "GET",
      "x-forwarded-host": new URL(this.#config.uri).hostname,
      "x-forwarded-uri": "/",
      "x-forwarded-for": "0.0.0.0",
    });
    this.#addFixedHeaders(headers, exchange);
    for (let check = 0; check < OUTAGE_CHECKS; check++) {
      const { failure } = await this.#send(exchange, headers, { statusOnly: true });
      if (!failure) return false;
      if (failure.timedOut) break;
    }
    return true;
  }

  #send(exchange: Exchange, headers: HeaderList, rest: { body?: Uint8Array | null; statusOnly?: boolean }) {
    const { uri, request_method: method, timeout } = this.#config;
    return exchange.callService(uri, { method, headers: headers.entries(), timeout, ...rest });
  }
}
