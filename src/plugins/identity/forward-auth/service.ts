import { GatewayError } from "../../../http/gateway-error.ts";
import { HeaderMap } from "../../../http/header-map.ts";
import { discardBody, type Reply } from "../../../http/reply.ts";
import { withQuery } from "../../../http/target.ts";
import type { RequestContext } from "../../../pipeline/context.ts";
import { HOPS_HEADER } from "../../../pipeline/forwarding-headers.ts";
import { compileHeaderEdits, type EditHeaders } from "../../../plugin-api/helpers/header-edits.ts";
import { escapeInPath } from "../../../plugin-api/helpers/uri-template.ts";
import { overridingMethods } from "../../../routing/method-override.ts";
import { ambiguousPath } from "../../../routing/readings.ts";
import { isFixedText } from "../../../routing/template.ts";
import { logProblem } from "../../../support/log.ts";
import { TransportError, uniformTimeouts } from "../../../transport/contract.ts";
import { sendToUri } from "../../../transport/fetch.ts";

/** A body cannot be read without these. */
export const BODY_HEADERS = ["content-type", "content-encoding"];
/** A call can fail on a kept connection that the service has just closed, which proves no outage. */
const OUTAGE_CHECKS = 3;
const MOST_QUESTIONS = 12;

interface ServiceConfig {
  uri: string;
  request_method: "GET" | "POST";
  request_headers: string[];
  extra_headers: Record<string, string | number>;
  timeout: number;
  max_req_body_size: number;
}

interface Question {
  method: string;
  path: string;
}

export function copyHeaders(names: readonly string[], from: HeaderMap, to = new HeaderMap()): HeaderMap {
  for (const [name, value] of from) if (names.includes(name)) to.append(name, value);
  return to;
}

export const lowerCased = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase());

function describeRequest(
  { target, host, clientAddress }: RequestContext,
  { method, path }: Question,
  headers: HeaderMap,
): void {
  headers.set("x-forwarded-proto", target.scheme);
  headers.set("x-forwarded-method", method);
  headers.set("x-forwarded-host", host);
  // Decoded and escaped again, so that `/%61dmin` cannot slip past a rule about `/admin`.
  headers.set("x-forwarded-uri", withQuery(escapeInPath(path), target.query));
  if (clientAddress === undefined) headers.delete("x-forwarded-for");
  else headers.set("x-forwarded-for", clientAddress);
}

/** A reading that keeps an escaped slash is left out, as the service is shown decoded paths. */
function questionsAbout(context: RequestContext): Question[] {
  const others = context.otherReadings.map(({ facts }) => facts.target.decoded).filter((path) => !path.includes("%2F"));
  const paths = [...new Set([context.target.decoded, ...others])];
  const methods = [...new Set([context.arrival.method, ...overridingMethods(context)])];
  if (paths.length * methods.length > MOST_QUESTIONS) throw ambiguousPath();
  return methods.flatMap((method) => paths.map((path) => ({ method, path })));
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
    this.#clientsHeaders = lowerCased([...named, HOPS_HEADER, ...(method === "POST" ? BODY_HEADERS : [])]);
    this.#addExtraHeaders = compileHeaderEdits({ set: extra });
    this.#addFixedHeaders = compileHeaderEdits({ set: Object.fromEntries(fixed) });
  }

  /**
   * Undefined when no answer came. A node may read `/admin;x/y` as `/admin/y`, so the service is asked
   * about each reading of the path and method, and must allow them all.
   */
  async ask(context: RequestContext): Promise<Reply | undefined> {
    const [own, ...others] = questionsAbout(context);
    const reply = await this.#askAbout(own as Question, context);
    if (!reply || reply.status >= 300) return reply;
    for (const question of others) {
      discardBody(reply);
      const other = await this.#askAbout(question, context);
      if (!other || other.status >= 300) return other;
      discardBody(other);
    }
    return reply;
  }

  async #askAbout(question: Question, context: RequestContext): Promise<Reply | undefined> {
    const { request_method: method, max_req_body_size: bodyLimit } = this.#config;
    const body = method === "POST" ? await context.body.readIfItFits(bodyLimit) : null;
    if (body === undefined)
      throw new GatewayError(413, `the request body is larger than max_req_body_size (${bodyLimit} bytes)`);
    // The node must not find a value under a spelling that the service was not shown.
    for (const name of this.#clientsHeaders) context.headers.dropOtherSpellings(name);
    const claimed = context.headers.asClaimed();
    const headers = copyHeaders(this.#clientsHeaders, claimed);
    describeRequest(context, question, headers);
    this.#addExtraHeaders(headers, claimed === context.headers ? context : context.variant({ headers: claimed }));
    const outcome = await this.#send(context, headers, body);
    if (!(outcome instanceof TransportError)) return outcome;
    logProblem("forward_auth_failed", { route: context.routeId, cause: outcome.message });
    return undefined;
  }

  /**
   * A client can make its own call fail, with a body, a header or a path that the service chokes on.
   * So the service is down only if it also fails calls that hold nothing of the client's.
   */
  async isDown(context: RequestContext): Promise<boolean> {
    const headers = HeaderMap.of({
      "x-forwarded-proto": "https",
      "x-forwarded-method": "GET",
      "x-forwarded-host": new URL(this.#config.uri).hostname,
      "x-forwarded-uri": "/",
      "x-forwarded-for": "0.0.0.0",
    });
    copyHeaders([HOPS_HEADER], context.headers, headers);
    this.#addFixedHeaders(headers, context);
    for (let check = 0; check < OUTAGE_CHECKS; check++) {
      const outcome = await this.#send(context, headers, null, true);
      if (!(outcome instanceof TransportError)) {
        discardBody(outcome);
        return false;
      }
      if (outcome.kind === "timeout") break;
    }
    return true;
  }

  async #send(context: RequestContext, headers: HeaderMap, body: Uint8Array | null, statusOnly = false) {
    const { uri, request_method: method, timeout } = this.#config;
    const limits = { timeouts: uniformTimeouts(timeout), signal: context.signal, memory: context.body.memory };
    try {
      return await sendToUri(uri, { method, headers, body, statusOnly, ...limits });
    } catch (error) {
      if (error instanceof TransportError) return error;
      throw error;
    }
  }
}
