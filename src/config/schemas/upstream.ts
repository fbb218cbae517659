import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { isNodeHost, nodesOf, splitNodeAddress } from "../nodes.ts";
import { checksSchema } from "./checks.ts";
import {
  authority,
  descriptive,
  id,
  MAX_SECONDS,
  port,
  seconds,
  status,
  timeouts,
  timestamps,
  unsupported,
} from "./fields.ts";
import { bindingName, FUNCTION_KINDS, FUNCTION_SCHEMAS } from "./functions.ts";

const weight = z.int().min(0);

const node = z
  .strictObject({
    host: z.string().refine(isNodeHost, "expected a DNS name or an IP address").optional(),
    port: port.optional(),
    function: z
      .strictObject(FUNCTION_SCHEMAS)
      .partial()
      .refine((kinds) => Object.keys(kinds).length === 1, `needs exactly one of ${FUNCTION_KINDS.join(", ")}`)
      .optional(),
    weight,
    priority: z.int().optional(),
    metadata: z.record(z.string(), z.unknown()).optional(),
  })
  .refine((fields) => fields.function !== undefined || fields.host !== undefined, 'property "host" is required')
  .refine(
    (fields) => !fields.function || (fields.host ?? fields.port) === undefined,
    "a function node takes no host or port",
  );

const nodeAddress = z
  .string()
  .refine((text) => splitNodeAddress(text) !== undefined, "expected host or host:port, with IPv6 in brackets");

const warmUp = z.strictObject({
  slow_start_time_seconds: z.int().min(1),
  min_weight_percent: z.int().min(1).max(100),
  interval: z.int().min(1).optional(),
  aggression: z.number().min(0.01).optional(),
  startup_grace_period_seconds: z.int().min(0).optional(),
});

const HASH_VARIABLE = /^(?:uri|server_name|request_uri|remote_addr|query_string|host|hostname|arg_[\w-]+)$/;
const NO_DISCOVERY = "service discovery; list the nodes";

const fields = z.strictObject({
  id: id.optional(),
  ...descriptive,
  ...timestamps,
  nodes: z.union([z.record(nodeAddress, weight), z.array(node)]),
  type: z.enum(["roundrobin", "chash", "least_conn", "ewma", "failover"]).optional(),
  hash_on: z.enum(["vars", "header", "cookie", "consumer", "vars_combinations"]).optional(),
  key: z.string().min(1).optional(),
  scheme: z
    .enum(["http", "https"], { error: "not supported: only http and https are proxied, not gRPC, TCP, UDP or Kafka" })
    .optional(),
  pass_host: z.enum(["pass", "node", "rewrite"]).optional(),
  upstream_host: authority.optional(),
  binding: bindingName.optional(),
  rewrite_location: z.boolean().optional(),
  zone_cache: z.boolean().optional(),
  retries: z.int().min(0).optional(),
  retry_timeout: z.number().min(0).max(MAX_SECONDS).optional(),
  retry_on: z
    .strictObject({
      http_statuses: z.array(status).optional(),
      non_idempotent: z.boolean().optional(),
      unsent: z.boolean().optional(),
    })
    .optional(),
  retry_budget: z
    .strictObject({ percent: z.number().min(0).max(100), burst: z.int().min(0) })
    .partial()
    .optional(),
  hedge: z.strictObject({ delay: seconds }).optional(),
  warm_up_conf: warmUp.optional(),
  timeout: timeouts.optional(),
  checks: checksSchema.optional(),
  keepalive_pool: z
    .strictObject({ size: z.int().min(1), idle_timeout: z.number().min(0), requests: z.int().min(1) })
    .partial()
    .optional(),
  tls: z
    .strictObject({
      verify: z.boolean().optional(),
      client_cert: unsupported("client certificates; name an mTLS binding in `binding`"),
      client_key: unsupported("client certificates; name an mTLS binding in `binding`"),
      client_cert_id: unsupported("client certificates; name an mTLS binding in `binding`"),
    })
    .optional(),
  service_name: unsupported(NO_DISCOVERY),
  discovery_type: unsupported(NO_DISCOVERY),
  discovery_args: unsupported(NO_DISCOVERY),
});

/** As stored: defaults are applied where it is used. */
export type Upstream = z.input<typeof fields>;

export const upstreamSchema = fields.superRefine((upstream, context) => {
  const refuse = (field: string, message: string) => context.addIssue({ code: "custom", path: [field], message });
  if (upstream.pass_host === "rewrite" && !upstream.upstream_host)
    refuse("upstream_host", "is needed when pass_host is rewrite");
  if (upstream.type === "chash" && upstream.hash_on !== "consumer") {
    if (upstream.key === undefined) refuse("key", "missing key");
    else if ((upstream.hash_on ?? "vars") === "vars" && !HASH_VARIABLE.test(upstream.key)) {
      refuse("key", "expected uri, server_name, request_uri, remote_addr, query_string, host, hostname or arg_*");
    }
  }
  if (upstream.binding && upstream.checks?.active?.type === "tcp")
    refuse("checks", "a binding carries HTTP only, so it cannot take tcp probes");

  const nodes = nodesOf(upstream);
  if (upstream.warm_up_conf) {
    const { interval = 1, slow_start_time_seconds: duration } = upstream.warm_up_conf;
    if ((upstream.type ?? "roundrobin") !== "roundrobin")
      refuse("warm_up_conf", "warm_up_conf is only supported by the roundrobin upstream type");
    if (interval > duration)
      refuse("warm_up_conf", "warm_up_conf.interval can't be greater than warm_up_conf.slow_start_time_seconds");
    if (new Set(nodes.map((listed) => listed.priority)).size > 1)
      refuse("warm_up_conf", "warm_up_conf doesn't support an upstream with nodes of different priorities");
  }

  const ids = nodes.map((listed) => listed.id);
  if (ids.length > LIMITS.nodesPerUpstream)
    return refuse("nodes", `an upstream has at most ${LIMITS.nodesPerUpstream} nodes`);
  const repeated = ids.find((nodeId, index) => ids.indexOf(nodeId) !== index);
  if (repeated !== undefined) refuse("nodes", `${repeated} is listed twice`);
});
