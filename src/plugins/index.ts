import type { PluginLoaders } from "../pipeline/registry.ts";

/** Each is evaluated when a request first needs it. Order is of no account: priority decides it. */
export const BUILTIN_PLUGINS: PluginLoaders = {
  "batch-requests": async () => (await import("./batch/batch-requests.ts")).batchRequests,
  "public-api": async () => (await import("./batch/public-api.ts")).publicApi,
  "aws-lambda": async () => (await import("./functions/aws-lambda.ts")).awsLambda,
  "azure-functions": async () => (await import("./functions/azure-functions.ts")).azureFunctions,
  openfunction: async () => (await import("./functions/openfunction.ts")).openFunction,
  openwhisk: async () => (await import("./functions/openwhisk.ts")).openWhisk,
  "client-control": async () => (await import("./guards/client-control.ts")).clientControl,
  cors: async () => (await import("./guards/cors.ts")).cors,
  "ip-restriction": async () => (await import("./guards/ip-restriction.ts")).ipRestriction,
  "basic-auth": async () => (await import("./identity/basic-auth.ts")).basicAuth,
  "consumer-restriction": async () => (await import("./identity/consumer-restriction.ts")).consumerRestriction,
  "forward-auth": async () => (await import("./identity/forward-auth/forward-auth.ts")).forwardAuth,
  "jwt-auth": async () => (await import("./identity/jwt-auth.ts")).jwtAuth,
  "key-auth": async () => (await import("./identity/key-auth.ts")).keyAuth,
  "limit-count": async () => (await import("./limits/limit-count.ts")).limitCount,
  "limit-req": async () => (await import("./limits/limit-req.ts")).limitReq,
  prometheus: async () => (await import("./logging/prometheus.ts")).prometheus,
  "request-id": async () => (await import("./logging/request-id.ts")).requestId,
  "proxy-rewrite": async () => (await import("./rewriting/proxy-rewrite.ts")).proxyRewrite,
  redirect: async () => (await import("./rewriting/redirect.ts")).redirect,
  "response-rewrite": async () => (await import("./rewriting/response-rewrite.ts")).responseRewrite,
  "api-breaker": async () => (await import("./traffic/api-breaker.ts")).apiBreaker,
  "traffic-split": async () => (await import("./traffic/traffic-split.ts")).trafficSplit,
};
