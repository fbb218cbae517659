import * as z from "zod";
import { BoundedMap, emptyReply, errorReply, remember, textReply } from "../../plugin-api/helpers/index.ts";
import { compileTemplate, definePlugin, fields, type OutgoingResponse } from "../../plugin-api/index.ts";

/** One configuration serves many routes when it is a service's or a global rule's. */
const ROUTES_TRACKED = 10_000;

const statuses = (lowest: number, highest: number) =>
  z.array(z.int().min(lowest).max(highest)).min(1).default([lowest]);
const threshold = z.int().min(1).default(3);

const schema = z.object({
  break_response_code: fields.status,
  break_response_body: z.string().optional(),
  break_response_headers: z.array(z.object({ key: fields.headerName, value: fields.headerValue.min(1) })).default([]),
  max_breaker_sec: z.int().min(3).default(300),
  unhealthy: z.object({ http_statuses: statuses(500, 599), failures: threshold }).prefault({}),
  healthy: z.object({ http_statuses: statuses(200, 499), successes: threshold }).prefault({}),
});

type Config = z.output<typeof schema>;

/** One route's breaker in one isolate. */
export class Breaker {
  readonly #config: Config;
  #failures = 0;
  #successes = 0;
  #openUntil = 0;

  constructor(config: Config) {
    this.#config = config;
  }

  isOpen(now: number): boolean {
    return now < this.#openUntil;
  }

  /** Replies to requests that were under way when it opened are ignored, or one burst would open it for the longest time. */
  record(upstreamStatus: number, now: number): void {
    const { healthy, unhealthy, max_breaker_sec: longest } = this.#config;
    if (this.isOpen(now)) return;
    if (unhealthy.http_statuses.includes(upstreamStatus)) {
      this.#successes = 0;
      const trips = ++this.#failures / unhealthy.failures;
      if (Number.isInteger(trips)) this.#openUntil = now + Math.min(2 ** trips, longest) * 1000;
    } else if (healthy.http_statuses.includes(upstreamStatus) && ++this.#successes >= healthy.successes) {
      this.#failures = 0;
    }
  }
}

export const apiBreaker = definePlugin({
  name: "api-breaker",
  priority: 1005,
  templateFields: ["break_response_headers"],
  schema,
  create(config) {
    const { break_response_code: code, break_response_body: body } = config;
    const breakers = new BoundedMap<string | undefined, Breaker>(ROUTES_TRACKED);
    const headers = config.break_response_headers.map(({ key, value }) => ({ key, template: compileTemplate(value) }));
    return {
      access(exchange): OutgoingResponse | undefined {
        if (!breakers.get(exchange.routeId)?.isOpen(Date.now())) return undefined;
        if (body === undefined) return code < 400 ? emptyReply(code) : errorReply(code, "the circuit breaker is open");
        const reply = textReply(code, body);
        for (const { key } of headers) reply.headers.delete(key);
        for (const { key, template } of headers) reply.headers.append(key, template.render(exchange));
        return reply;
      },
      log(exchange) {
        const status = exchange.variable("upstream_status");
        if (status !== undefined)
          remember(breakers, exchange.routeId, () => new Breaker(config)).record(Number(status), Date.now());
      },
    };
  },
});
