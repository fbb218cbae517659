import type { BuiltinPlugin } from "../pipeline/registry.ts";
import { batchRequests } from "./batch/batch-requests.ts";
import { publicApi } from "./batch/public-api.ts";
import { awsLambda } from "./functions/aws-lambda.ts";
import { azureFunctions } from "./functions/azure-functions.ts";
import { openFunction } from "./functions/openfunction.ts";
import { openWhisk } from "./functions/openwhisk.ts";
import { clientControl } from "./guards/client-control.ts";
import { cors } from "./guards/cors.ts";
import { ipRestriction } from "./guards/ip-restriction.ts";
import { basicAuth } from "./identity/basic-auth.ts";
import { consumerRestriction } from "./identity/consumer-restriction.ts";
import { forwardAuth } from "./identity/forward-auth/forward-auth.ts";
import { jwtAuth } from "./identity/jwt-auth.ts";
import { keyAuth } from "./identity/key-auth.ts";
import { limitCount } from "./limits/limit-count.ts";
import { limitReq } from "./limits/limit-req.ts";
import { prometheus } from "./logging/prometheus.ts";
import { requestId } from "./logging/request-id.ts";
import { proxyRewrite } from "./rewriting/proxy-rewrite.ts";
import { redirect } from "./rewriting/redirect.ts";
import { responseRewrite } from "./rewriting/response-rewrite.ts";
import { apiBreaker } from "./traffic/api-breaker.ts";
import { trafficSplit } from "./traffic/traffic-split.ts";

/** Order is of no account: priority decides it. */
export const BUILTIN_PLUGINS: readonly BuiltinPlugin[] = [
  apiBreaker,
  awsLambda,
  azureFunctions,
  basicAuth,
  batchRequests,
  clientControl,
  consumerRestriction,
  cors,
  forwardAuth,
  ipRestriction,
  jwtAuth,
  keyAuth,
  limitCount,
  limitReq,
  openFunction,
  openWhisk,
  prometheus,
  proxyRewrite,
  publicApi,
  redirect,
  requestId,
  responseRewrite,
  trafficSplit,
];
