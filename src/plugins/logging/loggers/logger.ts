import {
  type BodySample,
  type Exchange,
  hooks,
  type OutgoingResponse,
  type Phases,
  type PluginSetting,
  type Sink,
} from "../../../plugin-api/index.ts";
import { type BodyRule, bodyRule } from "./bodies.ts";
import { compileFormat, type Entry } from "./format.ts";
import { type LoggerConfig, type Metadata, metadataSchema } from "./schema.ts";
import { standardEntryOf, type Visit, visitOf } from "./visit.ts";

/** All that one logger does differently from the others. */
export interface Receiver extends Pick<Sink, "send" | "timeout"> {
  /** The entry when there is no `log_format`. By default it is APISIX's standard one. */
  entryOf?(visit: Visit): Entry;
  /** What `route_id` is when no route matched. */
  noRoute?: string;
  /** What is kept of the entry until it is sent. By default it is its JSON. */
  encode?(entry: Entry, visit: Visit, isCustom: boolean): string;
}

interface Samples {
  request?: BodySample;
  response?: BodySample;
}

const unlessEmpty = (format: Entry | undefined) => (format && Object.keys(format).length > 0 ? format : undefined);

function compileLine(custom: Entry | undefined, extra: Entry, receiver: Receiver): (visit: Visit) => string {
  const { entryOf = standardEntryOf, noRoute, encode = (entry) => JSON.stringify(entry) } = receiver;
  const render = compileFormat(custom ?? extra);
  return (visit) => {
    const entry: Entry = custom ? render(visit) : entryOf(visit);
    const routeId = visit.request.variable("route_id");
    if (custom && routeId !== undefined)
      Object.assign(entry, { route_id: routeId, service_id: visit.request.variable("service_id") });
    if (noRoute) entry.route_id ??= noRoute;
    if (!custom) for (const [key, value] of Object.entries(render(visit))) entry[key] ??= value;
    return encode(entry, visit, custom !== undefined);
  };
}

/** To follow a WebSocket would take its messages through JavaScript, so it is logged as it opens. */
function atEnd(exchange: Exchange, response: Readonly<OutgoingResponse>, log: (visit: Visit) => void | Promise<void>) {
  const mayTakeTime = !response.webSocket && (response.isFromUpstream || response.body instanceof ReadableStream);
  if (!mayTakeTime) return log(visitOf(exchange, response));
  const begunAt = Date.now();
  exchange.onEnd(({ isWhole }) => log(visitOf(exchange, response, { time: Date.now() - begunAt, isWhole })));
}

/** A sample of no bytes only counts them. */
function bytesToSample(rule: BodyRule | undefined, exchange: Exchange, mustCount: boolean): number | undefined {
  if (rule?.applies(exchange)) return rule.sampled;
  return mustCount ? 0 : undefined;
}

/** The handlers of a logger that sends to `receiver`. */
export function createLogger(config: LoggerConfig, setting: PluginSetting<Metadata>, receiver: Receiver): Phases {
  const metadata = setting.metadata() ?? metadataSchema.parse({});
  const custom = config.log_format ?? unlessEmpty(metadata.log_format);
  const extra = config.log_format_extra ?? metadata.log_format_extra ?? {};
  const lineOf = compileLine(custom, extra, receiver);
  const buffer = setting.buffer({
    key: JSON.stringify([config, metadata]),
    batchSize: config.batch_max_size,
    longestWait: config.buffer_duration * 1000,
    quietWait: config.inactive_timeout * 1000,
    mostPending: metadata.max_pending_entries,
    retries: config.max_retry_count,
    retryDelay: config.retry_delay * 1000,
    timeout: receiver.timeout,
    send: receiver.send,
  });

  const names = (variable: string) => JSON.stringify(custom ?? extra).includes(`"$${variable}"`);
  const showsRequest = names("request_body") || (config.include_req_body && !custom);
  const showsResponse = config.include_resp_body && (!custom || names("resp_body"));
  const ofRequest = showsRequest ? bodyRule(config.include_req_body_expr, config.max_req_body_bytes) : undefined;
  const ofResponse = showsResponse ? bodyRule(config.include_resp_body_expr, config.max_resp_body_bytes) : undefined;
  // To count a body of undeclared length takes it through JavaScript, so that is done only for a format that asks.
  const countsRequest = names("request_length");
  const countsResponse = names("bytes_sent") || names("body_bytes_sent");
  if (!ofRequest && !ofResponse && !countsRequest && !countsResponse)
    return { log: (exchange, response) => atEnd(exchange, response, (visit) => buffer.add(exchange, lineOf(visit))) };

  function samplesOf({ state }: Exchange): Samples {
    if (!state.has(buffer)) state.set(buffer, {});
    return state.get(buffer) as Samples;
  }

  async function addWithBodies(exchange: Exchange, visit: Visit): Promise<void> {
    const { request, response } = samplesOf(exchange);
    for (const [rule, sample, message] of [
      [ofRequest, request, visit.sent],
      [ofResponse, response, visit.answered],
    ] as const) {
      if (!sample) continue;
      if (rule) message.body = await rule.textOf(sample, visit.request);
      message.bodySize ??= sample.size;
    }
    buffer.add(exchange, lineOf(visit));
  }

  function sampleResponse(exchange: Exchange, response: OutgoingResponse, isLast: boolean): void {
    const limit = bytesToSample(ofResponse, exchange, countsResponse && !response.headers.has("content-length"));
    if (limit === undefined || response.webSocket) return;
    // A stream must be joined while the response can still change. Bytes are read last, as a later plugin may replace them.
    if (response.body instanceof ReadableStream !== isLast)
      samplesOf(exchange).response = exchange.sampleResponseBody(response, limit);
  }

  return {
    [hooks.prepare](exchange) {
      const isUndeclared = Boolean(exchange.request?.body) && !exchange.headers.has("content-length");
      const limit = bytesToSample(ofRequest, exchange, countsRequest && isUndeclared);
      if (limit !== undefined) samplesOf(exchange).request = exchange.sampleBody(limit);
    },
    response: (exchange, response) => sampleResponse(exchange, response, false),
    log(exchange, response) {
      sampleResponse(exchange, response, true);
      return atEnd(exchange, response, (visit) => addWithBodies(exchange, visit));
    },
  };
}
