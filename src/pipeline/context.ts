import type { RecordOf } from "../config/configuration.ts";
import type { Background, Env } from "../env.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { NodeReply } from "../http/reply.ts";
import type { RequestBody } from "../http/request-body.ts";
import { escapedTail, escapeUnsafe, plainHost, type RequestTarget, safePath, splitAuthority } from "../http/target.ts";
import type { OriginalRequest, RequestView } from "../plugin-api/exchange.ts";
import type { Doubts, OtherReading } from "../routing/doubts.ts";
import { ambiguousMethod, overridingMethods } from "../routing/method-override.ts";
import { parameterOf } from "../routing/path-index.ts";
import { ambiguousPath, mayBeReadOtherwise, otherReadingsOf, type Reading } from "../routing/readings.ts";
import type { RouteMatch } from "../routing/route-table.ts";
import { type BodyFields, compileVariable, type RequestFacts } from "../routing/variables.ts";
import { BoundedMap, remember } from "../support/bounded-map.ts";
import type { TrafficCounter } from "../telemetry/counting/counter.ts";
import type { Attempt } from "../upstream/attempt.ts";
import type { Arrival } from "./arrival.ts";
import type { Compiled, Plan } from "./compiled.ts";
import { admitHeaders } from "./forwarding-headers.ts";
import type { RequestHeaders } from "./request-headers.ts";

const NO_READINGS: readonly never[] = [];

const variables = new BoundedMap<string, ReturnType<typeof compileVariable>>(1000);

/** What the gateway runs in: a Worker, or an app that has mounted it. */
export interface Host extends Background {
  /** Takes a request that matches no route, of which `body` may have been read in part. The gateway's reply is then void. */
  passOn?(body: RequestBody): void;
}

export interface Surroundings {
  compiled: Compiled;
  env: Env;
  background: Host;
  /** Without it, nothing is counted. */
  traffic?: TrafficCounter | undefined;
}

/** One request's state from arrival to reply, as routes and variables read it. */
export class RequestContext implements RequestView, RequestFacts {
  readonly arrival: Arrival;
  readonly compiled: Compiled;
  readonly env: Env;
  readonly background: Host;
  readonly traffic: TrafficCounter | undefined;
  /** As the client sent it, less any credential that has been hidden. */
  target: RequestTarget;
  readonly host: string;
  readonly headers: RequestHeaders;
  body: RequestBody;
  clientAddress: string | undefined;
  signal: AbortSignal;
  readonly startedAt = Date.now();
  readonly attempts: Attempt[] = [];
  method: string;
  match: RouteMatch | undefined;
  plan: Plan | undefined;
  consumer: RecordOf<"consumers"> | undefined;
  bodyFields: BodyFields | undefined;
  doubts: Doubts | undefined;
  /** Set when the request phases have ended. */
  reply: NodeReply | undefined;
  #otherPaths: readonly Reading[] | undefined;
  #rewrittenPath: string | undefined;
  #query: string;
  #queryParameters: URLSearchParams | undefined;

  constructor(arrival: Arrival, { compiled, env, background, traffic }: Surroundings, headers = admitHeaders(arrival)) {
    const { target, body } = arrival;
    this.arrival = arrival;
    this.compiled = compiled;
    this.env = env;
    this.background = background;
    this.traffic = traffic;
    this.target = target;
    this.host = plainHost(splitAuthority(target.authority).host);
    this.headers = headers;
    this.body = body;
    this.clientAddress = arrival.clientAddress;
    this.signal = arrival.signal;
    this.method = arrival.method;
    this.#query = target.query;
  }

  get path(): string {
    return this.#rewrittenPath ?? this.target.escaped;
  }

  set path(path: string) {
    this.#rewrittenPath = safePath(path);
  }

  get tail(): string | undefined {
    if (this.#rewrittenPath !== undefined) return this.#rewrittenPath.slice(1);
    const tail = this.pathParameter(":ext");
    return tail === undefined ? undefined : escapedTail(this.target, tail.length);
  }

  get query(): string {
    return this.#query;
  }

  set query(query: string) {
    this.#query = escapeUnsafe(query);
    this.#queryParameters = undefined;
  }

  get queryParameters(): URLSearchParams {
    this.#queryParameters ??= new URLSearchParams(`?${this.#query}`);
    return this.#queryParameters;
  }

  get otherReadings(): readonly OtherReading<RequestContext>[] {
    this.#otherPaths ??= mayBeReadOtherwise(this.target) ? otherReadingsOf(this.target) : NO_READINGS;
    const methods = overridingMethods(this);
    if (this.#otherPaths.length === 0 && methods.length === 0) return NO_READINGS;
    const reading = ({ path, losesSegment }: Reading, method: string) => ({
      facts: Object.assign(this.variant({ target: { ...this.target, decoded: path } }), { method }),
      losesSegment,
      refusal: method === this.method ? ambiguousPath : ambiguousMethod,
    });
    const paths = [{ path: this.target.decoded, losesSegment: false }, ...this.#otherPaths];
    const all = [...new Set([this.method, ...methods])].flatMap((method) => paths.map((path) => reading(path, method)));
    return all.slice(1);
  }

  get original(): OriginalRequest {
    const { scheme, authority, escaped: path, decoded: decodedPath, query } = this.target;
    return { method: this.arrival.method, scheme, host: this.host, authority, path, decodedPath, query };
  }

  get webSocket(): boolean {
    return this.arrival.asksForWebSocket && this.plan?.allowsWebSocket === true;
  }

  get routeId(): string | undefined {
    return this.match?.record.id;
  }

  get routeName(): string | undefined {
    return this.match?.record.value.name;
  }

  get serviceId(): string | undefined {
    return this.plan?.service?.id;
  }

  get serviceName(): string | undefined {
    return this.plan?.service?.value.name;
  }

  get consumerName(): string | undefined {
    return this.consumer?.id;
  }

  get consumerGroupId(): string | undefined {
    return this.consumer?.value.group_id?.toString();
  }

  get nodeHost(): string | undefined {
    return this.attempts.at(-1)?.host;
  }

  get status(): number | undefined {
    return this.reply?.status;
  }

  /** The last attempt's status. Undefined when no node or function was called. */
  get upstreamStatus(): number | undefined {
    return this.attempts.at(-1)?.status;
  }

  get upstreamHeaders(): HeaderMap | undefined {
    return this.attempts.length > 0 ? this.reply?.headers : undefined;
  }

  /** A copy to read variables from. Changing it leaves the request as it is. */
  variant({ target = this.target, headers = this.headers.copy() } = {}): RequestContext {
    const variant = new RequestContext(this.arrival, this, headers);
    const { method, clientAddress, match, plan, consumer, bodyFields, reply } = this;
    Object.assign(variant, { target, method, clientAddress, match, plan, consumer, bodyFields, reply });
    variant.attempts.push(...this.attempts);
    variant.#query = this.#query;
    return variant;
  }

  pathParameter(name: string): string | undefined {
    return this.match && parameterOf(this.match.pattern, this.target.decoded, name);
  }

  variable(name: string): string | undefined {
    return (variables.get(name) ?? remember(variables, name, () => compileVariable(name)))(this);
  }
}
