import { CHECKS } from "./checks.ts";
import { COMMON, TIMEOUTS } from "./common.ts";
import { FUNCTION_PLUGINS } from "./plugins/functions.ts";
import { type Descriptions, NO_EFFECT, under } from "./shape.ts";

const FUNCTIONS: Descriptions = Object.assign(
  {},
  ...Object.entries(FUNCTION_PLUGINS).map(([name, { about, fields }]) => ({ [name]: about, ...under(name, fields) })),
);

export const UPSTREAM: Descriptions = {
  ...COMMON,
  nodes: "The servers or functions, as a list or as a map of `host:port` to weight.",
  "nodes.host": "The node's DNS name or IP address.",
  "nodes.port": "The node's port. The default is 80, or 443 when `scheme` is `https`.",
  "nodes.weight": "The node's share of requests. A node of weight 0 is a spare, used when the others fail.",
  "nodes.priority": "Nodes of a lower priority are used only when all higher ones fail. The default is 0.",
  "nodes.metadata": "Your own data about the node. The gateway only stores it.",
  "nodes.function": "A cloud function that serves as this node, in place of a host and port.",
  ...under("nodes.function", FUNCTIONS),
  type: "How a node is chosen: in turn (`roundrobin`, the default), by a hash (`chash`), by requests under way (`least_conn`), by speed (`ewma`), or in the listed order (`failover`).",
  hash_on: "For `chash`, what `key` names. The default is `vars`, a variable.",
  key: "For `chash`, the variable, header or cookie whose value chooses the node.",
  scheme: "The protocol for reaching the nodes. The default is `http`.",
  pass_host:
    "The Host that a node is sent: the client's (`pass`), its own (`node`), or `upstream_host` (`rewrite`). Without it, a node with a DNS name gets its own, and an IP address gets the client's.",
  upstream_host: "The Host to send when `pass_host` is `rewrite`.",
  binding: "The name of a service, VPC or mTLS binding of the Worker through which the nodes are reached.",
  rewrite_location: "Puts the client's host into redirects and cookies that name the node.",
  zone_cache: "Lets Cloudflare's cache answer for the nodes. Use it only for files that are the same for everybody.",
  retries: "How many further attempts a request may make. The default is one for each other node.",
  retry_timeout: "Seconds after which no retry begins.",
  retry_on: "What is retried, besides a failed connection.",
  "retry_on.http_statuses": "Statuses that are retried as a failed connection is.",
  "retry_on.non_idempotent": "Retries POST and PATCH like any other method. A node may then act on one twice.",
  "retry_on.unsent":
    "Takes Cloudflare's 521, 523, 525 and 526 to mean that nothing was sent, so that any method is retried. The default is true.",
  retry_budget: "A limit on retries that also fail, so that they cannot add much to an overload.",
  "retry_budget.percent": "How many such retries are allowed for every 100 requests. The default is 20.",
  "retry_budget.burst": "How many retries are allowed beyond that share. The default is 10.",
  hedge: "Sends a slow request to a second node as well, and uses the first good reply.",
  "hedge.delay": "Seconds without a reply before the second node is asked.",
  warm_up_conf: "Raises the weight of a new or recovered node gradually. It needs the type `roundrobin`.",
  "warm_up_conf.slow_start_time_seconds": "Seconds until the node has its full weight.",
  "warm_up_conf.min_weight_percent": "The least share of its weight that the node has meanwhile.",
  "warm_up_conf.interval": "Seconds between steps. The default is 1.",
  "warm_up_conf.aggression": "At 1, the default, the weight rises evenly. Above 1 it rises early, and below 1 late.",
  "warm_up_conf.startup_grace_period_seconds": NO_EFFECT,
  timeout: "How long a node may take. Each is 60 seconds by default.",
  ...under("timeout", TIMEOUTS),
  checks: "Health checks, which take a failing node out of service and bring it back.",
  ...under("checks", CHECKS),
  "keepalive_pool*": "Has no effect, because Cloudflare manages connections.",
  "tls*": "Has no effect, because certificates are always verified.",
};
