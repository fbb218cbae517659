import type { BuiltinPlugin } from "../pipeline/builtin.ts";
import { apiBreaker } from "./api-breaker.ts";
import { basicAuth } from "./auth/basic-auth.ts";
import { jwtAuth } from "./auth/jwt-auth.ts";
import { keyAuth } from "./auth/key-auth.ts";
import { awsLambda } from "./aws-lambda.ts";
import { azureFunctions } from "./azure-functions.ts";
import { batchRequests } from "./batch/batch-requests.ts";
import { clientControl } from "./client-control.ts";
import { consumerRestriction } from "./consumer-restriction.ts";
import { cors } from "./cors.ts";
import { forwardAuth } from "./forward-auth/forward-auth.ts";
import { ipRestriction } from "./ip-restriction.ts";
import { limitCount } from "./limits/limit-count.ts";
import { limitReq } from "./limits/limit-req.ts";
import { prometheus } from "./prometheus.ts";
import { publicApi } from "./public-api.ts";
import { requestId } from "./request-id.ts";
import { proxyRewrite } from "./rewriting/proxy-rewrite.ts";
import { redirect } from "./rewriting/redirect.ts";
import { responseRewrite } from "./rewriting/response-rewrite.ts";
import { trafficSplit } from "./traffic-split.ts";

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
  prometheus,
  proxyRewrite,
  publicApi,
  redirect,
  requestId,
  responseRewrite,
  trafficSplit,
];
