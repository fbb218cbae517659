import { plainSpelling } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import type { Question } from "../questions.ts";

interface Switches {
  with_route: boolean;
  with_service: boolean;
  with_consumer: boolean;
}

/** A node may read `X_Role` as `X-Role`, so the policy is shown it under that name too, and the node gets only one. */
function headersOf(exchange: Exchange): Record<string, string | undefined> {
  const respelt = exchange.headers.entries().filter(([name]) => name !== plainSpelling(name));
  const judged = respelt.map(([name]) => {
    const plain = plainSpelling(name);
    return [plain, exchange.variable(`http_${plain.replaceAll("-", "_")}`)];
  });
  return Object.fromEntries([...judged, ...exchange.headers.entries()]);
}

/** As in APISIX, a repeated parameter gives a list, and one without `=` gives true. */
function parametersOf(query: string): Record<string, unknown> {
  const pairs = query
    .split("&")
    .flatMap((pair) =>
      [...new URLSearchParams(`?${pair}`)].map(([name, text]) => ({ name, value: pair.includes("=") ? text : true })),
    );
  return Object.fromEntries(
    [...Map.groupBy(pairs, ({ name }) => name)].map(([name, all]) => [
      name,
      all.length === 1 ? all[0]?.value : all.map(({ value }) => value),
    ]),
  );
}

/** What a policy reads as `input`. */
export function inputOf(exchange: Exchange, question: Question, switches: Switches, now: number): object {
  const { scheme, host, query } = exchange.original;
  const port = exchange.variable("server_port");
  const consumer = switches.with_consumer ? exchange.resource("consumer") : undefined;
  return {
    type: "http",
    request: {
      scheme,
      host,
      port: Number(port),
      ...question,
      headers: headersOf(exchange),
      query: parametersOf(query),
    },
    var: { server_port: port, remote_addr: exchange.clientAddress, timestamp: Math.floor(now / 1000) },
    route: switches.with_route ? exchange.resource("route") : undefined,
    service: switches.with_service ? exchange.resource("service") : undefined,
    consumer: consumer && { ...consumer, consumer_name: exchange.consumerName },
  };
}
