import { CLIENT_LEFT } from "../../../plugin-api/helpers/index.ts";
import type {
  AttemptOutcome,
  EntryBuffer,
  Exchange,
  OutgoingResponse,
  StartingAttempt,
} from "../../../plugin-api/index.ts";
import { nodeAttributes, requestAttributes } from "./attributes.ts";
import { isExport } from "./collector.ts";
import {
  formatTraceparent,
  newSpanId,
  newTraceId,
  parseTraceparent,
  RANDOM,
  SAMPLED,
  type SpanContext,
} from "./context.ts";
import { encodeSpan, type Span, SpanKind } from "./otlp.ts";
import { samples } from "./sampler.ts";
import type { Config, Metadata } from "./schema.ts";

/** W3C's limit. A longer one is passed on, but not recorded. */
const LONGEST_TRACE_STATE = 512;

interface Attempt extends Omit<StartingAttempt, "headers"> {
  spanId: string;
  startedAt: number;
  end?: AttemptOutcome & { at: number };
}

type OwnPart = Omit<Span, "traceId" | "traceState">;

/** One request's part of a trace: a server span, and under it a client span for each attempt. */
export class RequestTrace {
  response: Readonly<OutgoingResponse> | undefined;
  readonly #exchange: Exchange;
  readonly #spans: EntryBuffer<Uint8Array>;
  readonly #parent: SpanContext | undefined;
  readonly #own: SpanContext;
  readonly #attempts: Attempt[] = [];
  /** Set while spans are being recorded. */
  #config: Config | undefined;
  #isListening = false;

  constructor(exchange: Exchange, spans: EntryBuffer<Uint8Array>, idSource: Metadata["trace_id_source"]) {
    const { headers } = exchange;
    this.#exchange = exchange;
    this.#spans = spans;
    this.#parent = parseTraceparent(headers.get("traceparent"));
    // It describes a trace that is not being continued.
    if (!this.#parent) headers.delete("tracestate");
    this.#own = {
      traceId: this.#parent?.traceId ?? newTraceId(idSource === "random" ? null : headers.get(idSource)),
      spanId: newSpanId(),
      flags: (this.#parent?.flags ?? 0) & RANDOM,
    };
  }

  /** Decides whether to record, in place of any earlier decision. */
  configure(config: Config): void {
    const exchange = this.#exchange;
    const parent = this.#parent;
    if (!samples(config.sampler, this.#own.traceId, parent) || isExport(exchange)) {
      this.#config = undefined;
      // A caller's sampled trace stays whole: the node's spans hang from the caller's, as this one is never sent.
      exchange.headers.set("traceparent", formatTraceparent(parent && parent.flags & SAMPLED ? parent : this.#own));
      return;
    }
    this.#config = config;
    exchange.headers.set("traceparent", this.#traceparentOf(this.#own.spanId));
    if (this.#isListening) return;
    this.#isListening = true;
    exchange.onAttempt((attempt) => this.#beginAttempt(attempt));
    exchange.onEnd(({ isWhole }) => this.#finish(isWhole));
  }

  #traceparentOf(spanId: string): string {
    return formatTraceparent({ ...this.#own, spanId, flags: this.#own.flags | SAMPLED });
  }

  #beginAttempt({ headers, ...aim }: StartingAttempt) {
    if (!this.#config) return undefined;
    const attempt: Attempt = { ...aim, spanId: newSpanId(), startedAt: Date.now() };
    this.#attempts.push(attempt);
    // A later plugin may have removed or replaced the header, for a node that should not have it.
    if (headers.get("traceparent") === this.#traceparentOf(this.#own.spanId))
      headers.set("traceparent", this.#traceparentOf(attempt.spanId));
    return (outcome: AttemptOutcome) => {
      attempt.end = { ...outcome, at: Date.now() };
    };
  }

  #finish(isWhole: boolean): void {
    const config = this.#config;
    if (!config) return;
    this.#config = undefined;
    const exchange = this.#exchange;
    const request = exchange.masked();
    const now = Date.now();
    const server = this.#serverSpan(isWhole, now);
    server.attributes = { ...requestAttributes(exchange, request, config), ...server.attributes };
    const state = request.headers.get("tracestate") ?? "";
    const shared = { traceId: this.#own.traceId, traceState: state.length > LONGEST_TRACE_STATE ? undefined : state };
    for (const span of [server, ...this.#attempts.map((attempt, index) => this.#clientSpan(attempt, index, now))])
      this.#spans.add(exchange, encodeSpan({ ...span, ...shared }));
  }

  /** In APISIX's terms: `nginx` is a proxy that got no answer, and a function that a plugin calls is the gateway's. */
  #sourceOf(status: number): string {
    if (this.#attempts.at(-1)?.upstream === undefined) return "apisix";
    if (this.response?.isFromUpstream) return "upstream";
    return status >= 500 ? "nginx" : "apisix";
  }

  #serverSpan(isWhole: boolean, endedAt: number): OwnPart {
    const exchange = this.#exchange;
    const { original, routePattern, startedAt, signal } = exchange;
    const status = Number(exchange.variable("status") ?? CLIENT_LEFT);
    const source = this.#sourceOf(status);
    const breakage = isWhole || signal.aborted ? undefined : "the response broke off";
    return {
      spanId: this.#own.spanId,
      parentId: this.#parent?.spanId,
      name: routePattern === undefined ? original.method : `${original.method} ${routePattern}`,
      kind: SpanKind.server,
      startedAt,
      endedAt,
      attributes: { "http.status_code": status, "http.response.status_code": status, "apisix.response_source": source },
      error: status >= 500 ? `${source} error: ${status}` : breakage,
    };
  }

  #clientSpan({ spanId, upstream, node, isHedge, startedAt, end }: Attempt, earlier: number, now: number): OwnPart {
    const { method } = this.#exchange;
    const isCancelled = !end || end.failure === "cancelled";
    const status = end?.status;
    const error = isCancelled ? undefined : (end.failure ?? (status && status >= 500 ? String(status) : undefined));
    return {
      spanId,
      parentId: this.#own.spanId,
      name: method,
      kind: SpanKind.client,
      startedAt,
      endedAt: end?.at ?? now,
      attributes: {
        ...nodeAttributes(node),
        "pulsegate.upstream": upstream,
        "http.request.method": method,
        "http.request.resend_count": earlier || undefined,
        "http.response.status_code": status,
        "error.type": error,
        "pulsegate.hedge": isHedge || undefined,
        "pulsegate.cancelled": isCancelled || undefined,
      },
      error,
    };
  }
}
