import type { Configuration } from "../../config/configuration.ts";
import type { Bindings, Env } from "../../env.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { RequestBody } from "../../http/request-body.ts";
import { parseTarget } from "../../http/target.ts";
import type { Arrival } from "../../pipeline/arrival.ts";
import { adoptRoute } from "../../pipeline/chains.ts";
import { Compiled } from "../../pipeline/compiled.ts";
import { RequestExchange } from "../../pipeline/exchange.ts";
import { addForwardingHeaders, settleHostAndKey } from "../../pipeline/forwarding-headers.ts";
import type { Plugins } from "../../pipeline/registry.ts";
import { isReserved } from "../../pipeline/reserved.ts";
import { checkOtherReadings, findRoute, loadBodyFields } from "../../pipeline/route-choice.ts";
import { Steps } from "../../pipeline/steps.ts";
import { Pools } from "../../upstream/pools.ts";
import { candidatesOf } from "./candidates.ts";
import type { Explanation, Question } from "./contract.ts";
import { pluginsOf, upstreamOf } from "./plan.ts";

const NO_POOLS = new Pools(() => {
  throw new Error("an explanation calls no upstream");
});

export interface Scene {
  configuration: Configuration;
  /** All must be loaded. */
  plugins: Plugins;
  /** For the secrets that conditions and plugins refer to. No binding is called. */
  env: Bindings;
  /** Stands before a URL that is only a path. */
  origin: string;
}

/** The URL as a client would send it: a Host header names the host, and dot segments are left for the gateway to judge. */
function urlOf({ url, headers }: Question, origin: string): string {
  const [, scheme = "", authority, rest = ""] =
    /^(\w+):\/\/([^/?#]*)([^#]*)/s.exec(url.startsWith("/") ? origin + url : url) ?? [];
  const host = Object.entries(headers).find(([name]) => name.toLowerCase() === "host")?.[1] ?? authority;
  return `${scheme.toLowerCase()}://${host}${rest.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent)}`;
}

function arrivalOf({ method, url }: Explanation["request"], given: Question["headers"]): Arrival {
  const sent = new Map<string, string[]>();
  for (const [name, values] of Object.entries(given))
    sent.set(name.toLowerCase(), [sent.get(name.toLowerCase()) ?? [], values].flat());
  const headers = HeaderMap.received(
    new Map([...sent].map(([name, values]) => [name, values.join(name === "cookie" ? "; " : ", ")])),
  );
  return {
    method,
    target: parseTarget(url),
    headers,
    body: new RequestBody(null, undefined),
    clientAddress: headers.get("cf-connecting-ip") ?? undefined,
    asksForWebSocket: false,
    signal: new AbortController().signal,
    original: undefined,
  };
}

/** Takes the steps that `serve` takes before its first plugin, and writes down each as it passes. */
async function trace(exchange: RequestExchange, explanation: Explanation): Promise<void> {
  settleHostAndKey(exchange, exchange.env);
  if (isReserved(exchange.target.decoded))
    throw new GatewayError(404, "no route can take this path, which is the Admin API's or the console's");
  await loadBodyFields(exchange);
  const match = await findRoute(exchange);
  exchange.match = match;
  const { candidates, more } = candidatesOf(exchange);
  Object.assign(explanation, { candidates, more_candidates: more });
  if (match) {
    const { name, service_id: service } = match.record.value;
    explanation.route = { id: match.id, name, uri: match.pattern, service_id: service?.toString() };
  }
  await checkOtherReadings(exchange);
  if (exchange.method === "TRACE") throw new GatewayError(405, "TRACE is not allowed");
  adoptRoute(exchange);
  addForwardingHeaders(exchange);
  explanation.plugins = pluginsOf(exchange);
  if (!match) throw new GatewayError(404, "404 Route Not Found");
  explanation.upstream = upstreamOf(exchange, explanation.plugins);
}

/** Where a request with no body would go, and why. It runs no plugin, so it sends nothing and spends no quota. */
export async function explainRequest(
  question: Question,
  { configuration, plugins, env, origin }: Scene,
): Promise<Explanation> {
  const request = { method: question.method.toUpperCase(), url: urlOf(question, origin) };
  const explanation: Explanation = {
    request,
    route: null,
    refusal: null,
    candidates: [],
    more_candidates: 0,
    plugins: [],
    upstream: null,
  };
  // Its own, so that nothing which traffic has compiled is touched.
  const compiled = new Compiled(
    configuration,
    { plugins, steps: new Steps(plugins), pools: NO_POOLS },
    env as Env,
    undefined,
  );
  const surroundings = { compiled, env: env as Env, background: { waitUntil: () => {} } };
  try {
    await trace(new RequestExchange(arrivalOf(request, question.headers), surroundings), explanation);
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    explanation.refusal = { status: error.status, message: error.message };
  }
  return explanation;
}
