import type { Backends } from "./backends.ts";
import { shop } from "./shop.ts";
import type { LambdaStandIn, Mode, StandIn } from "./stand-ins/index.ts";

export interface Example {
  title: string;
  /** Admin API bodies by their path below /apisix/admin, stored in this order. */
  resources: Record<string, object>;
  /** Printed for the user to run. The tests run every command too, and want a 2xx from each. */
  steps: { note: string; commands: string[] }[];
}

export interface Setting {
  gatewayUrl: string;
  adminKey: string;
  backends: Backends;
}

/** The examples that `npm start` loads and prints. To add one, add an entry; keep its paths under /demo. */
export function catalog({ gatewayUrl, adminKey, backends }: Setting): Example[] {
  const { lambdaEast, lambdaWest, azure, serverA, serverB, sts, switchboard } = backends;

  const call = (path: string) => `curl ${gatewayUrl}${path}`;
  const callWithKey = (path: string) => `${call(path)} -H 'X-API-KEY: ${adminKey.replaceAll("'", "'\\''")}'`;
  const set = (standIn: StandIn, mode: Mode) => `curl -X PUT ${switchboard.url}/${standIn.name}/${mode}`;

  const onLambda = ({ namedUrl, authorization }: LambdaStandIn) => ({
    "aws-lambda": { function_uri: namedUrl, authorization },
  });
  const onAzure = { "azure-functions": { function_uri: `${azure.namedUrl}/api`, authorization: azure.authorization } };
  const keyless = {
    role_arn: "arn:aws:iam::123456789012:role/example",
    web_identity: { token: "$ENV://DEMO_IDENTITY_TOKEN" },
    sts_uri: sts.namedUrl,
    service: "lambda",
  };
  const checks = {
    active: {
      http_path: "/status",
      timeout: 1,
      healthy: { interval: 2, successes: 1 },
      unhealthy: { interval: 1, http_failures: 2, tcp_failures: 2, timeouts: 2 },
    },
    passive: { unhealthy: { http_failures: 3, tcp_failures: 2 } },
    outliers: {},
  };
  const pipeline = [
    { path: "/demo/servers" },
    { path: "/demo/azure/orders" },
    { path: "/demo/lambda/orders", method: "POST", body: "one tea" },
  ];

  return [
    {
      title: "Failover across clouds: Lambda in two regions, then Azure, then a plain server",
      resources: {
        "routes/demo-failover": demoRoute("/demo/failover", {
          upstream: {
            type: "roundrobin",
            nodes: [
              { weight: 1, priority: 0, function: onLambda(lambdaEast) },
              { weight: 1, priority: -1, function: onLambda(lambdaWest) },
              { weight: 1, priority: -2, function: onAzure },
              { weight: 1, priority: -3, host: "localhost", port: serverA.port },
            ],
            retry_on: { http_statuses: [429, 500, 502, 503] },
            checks,
          },
        }),
      },
      steps: [
        { note: "The first region answers", commands: [call("/demo/failover")] },
        { note: "Kill it, and the second does", commands: [set(lambdaEast, "killed"), call("/demo/failover")] },
        { note: "Throttle that one, and Azure does", commands: [set(lambdaWest, 429), call("/demo/failover")] },
        {
          note: "Mend both: within seconds, traffic is back in the first region",
          commands: [set(lambdaEast, "ok"), set(lambdaWest, "ok"), call("/demo/failover")],
        },
      ],
    },
    {
      title: "Two servers with health checks",
      resources: {
        "routes/demo-servers": demoRoute("/demo/servers", {
          upstream: { type: "roundrobin", nodes: { [serverA.node]: 1, [serverB.node]: 1 }, checks },
        }),
      },
      steps: [
        { note: "Repeat this: the servers take turns", commands: [call("/demo/servers")] },
        {
          note: "Break one: no request is lost, and within seconds the probes mark it unhealthy",
          commands: [set(serverB, "killed"), call("/demo/servers"), callWithKey("/v1/healthcheck/routes/demo-servers")],
        },
        { note: "Mend it", commands: [set(serverB, "ok")] },
      ],
    },
    {
      title: "A Lambda function URL",
      resources: { "routes/demo-lambda": demoRoute("/demo/lambda/*", { plugins: onLambda(lambdaEast) }) },
      steps: [
        {
          note: "The stand-in verifies the SigV4 signature",
          commands: [`${call("/demo/lambda/orders")} -d 'one tea'`],
        },
      ],
    },
    {
      title: "A Lambda with no URL of its own",
      resources: {
        "routes/demo-invoke": demoRoute("/demo/invoke/*", {
          plugins: { "aws-lambda": { ...onLambda(lambdaEast)["aws-lambda"], invoke: { function_name: "hono-app" } } },
        }),
      },
      steps: [{ note: "A Hono app, called through the Invoke API", commands: [call("/demo/invoke/orders")] }],
    },
    {
      title: "A Lambda that streams its reply",
      resources: {
        "routes/demo-stream": demoRoute("/demo/stream/*", {
          plugins: {
            "aws-lambda": {
              ...onLambda(lambdaEast)["aws-lambda"],
              invoke: { function_name: "hono-stream", stream: true },
            },
          },
        }),
      },
      steps: [
        { note: "Each line arrives as the function writes it", commands: [`${call("/demo/stream/countdown")} -N`] },
      ],
    },
    {
      title: "A Lambda called without AWS keys",
      resources: {
        "routes/demo-keyless": demoRoute("/demo/keyless/*", {
          plugins: { "aws-lambda": { function_uri: lambdaEast.namedUrl, authorization: { iam: keyless } } },
        }),
      },
      steps: [
        { note: "The gateway exchanges an identity token for a role's keys", commands: [call("/demo/keyless/orders")] },
        {
          note: "Kill STS, and the keys that the gateway holds serve on",
          commands: [set(sts, "killed"), call("/demo/keyless/orders"), set(sts, "ok")],
        },
      ],
    },
    {
      title: "Azure Functions",
      resources: { "routes/demo-azure": demoRoute("/demo/azure/*", { plugins: onAzure }) },
      steps: [{ note: "The gateway adds the function key", commands: [call("/demo/azure/orders")] }],
    },
    {
      title: "A function behind a key and a rate limit",
      resources: {
        "consumers/demo-user": { username: "demo-user", plugins: { "key-auth": { key: "demo-key" } } },
        "routes/demo-protected": demoRoute("/demo/protected/*", {
          plugins: {
            "key-auth": { hide_credentials: true },
            "limit-count": { count: 5, time_window: 10, key: "consumer_name", rejected_code: 429 },
            ...onLambda(lambdaEast),
          },
        }),
      },
      steps: [
        {
          note: "Without the key you get 401, and with a sixth call in ten seconds 429",
          commands: [`${call("/demo/protected/orders")} -i -H 'apikey: demo-key'`],
        },
      ],
    },
    {
      title: "Several requests in one",
      resources: {
        "routes/demo-batch": demoRoute("/demo/batch", { plugins: { "public-api": { uri: "/apisix/batch-requests" } } }),
      },
      steps: [
        {
          note: "The two reads run together, then the write",
          commands: [`${call("/demo/batch")} -d '${JSON.stringify({ pipeline })}'`],
        },
      ],
    },
    shop({
      catalog: { nodes: { [serverA.node]: 1, [serverB.node]: 1 }, checks },
      checkout: {
        nodes: [lambdaEast, lambdaWest].map((lambda, index) => ({
          weight: 1,
          priority: -index,
          function: onLambda(lambda),
        })),
        retry_on: { http_statuses: [429, 500, 502, 503] },
        checks,
      },
      invoices: onLambda(lambdaEast),
      steps: [
        {
          note: "It gets a few requests a second for an hour, which the log leaves out",
          commands: [call("/demo/shop/products")],
        },
        {
          note: "Break a region and watch the console: checkout fails over, and invoices cannot",
          commands: [set(lambdaEast, 500)],
        },
        { note: "Mend it", commands: [set(lambdaEast, "ok")] },
      ],
    }),
    {
      title: "The Admin API",
      resources: {},
      steps: [{ note: "List the routes", commands: [callWithKey("/apisix/admin/routes")] }],
    },
  ];
}

/** The low priority lets a route that you add for the same path win at once. */
function demoRoute(uri: string, route: object): object {
  return { uri, priority: -1000, desc: "An example from npm start", ...route };
}
