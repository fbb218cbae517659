import { nodesOf, type UpstreamNode } from "../config/nodes.ts";
import type { CheckerSettings } from "../config/owned-upstreams.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { Env } from "../env.ts";
import { healthObject } from "../health/client.ts";
import { type Rules, rulesOf } from "../health/verdict/rules.ts";
import { HealthLink } from "../health/view/link.ts";
import type { Exclusions } from "../health/view/view.ts";
import { compileTemplate } from "../routing/template.ts";
import { compileVariable, type RequestFacts } from "../routing/variables.ts";
import type { Timeouts } from "../transport/contract.ts";
import { BALANCERS, type Balancer, type Candidate, type Load, type Stickiness } from "./balancers.ts";
import { type NodeSender, nodeSender } from "./node-sender.ts";
import { type RetryPolicy, retryPolicyOf } from "./retry.ts";

export interface PoolNode extends Candidate {
  host: string;
  send: NodeSender;
}

export function toTimeouts(seconds: Upstream["timeout"]): Timeouts | undefined {
  return seconds && { connect: seconds.connect * 1000, send: seconds.send * 1000, read: seconds.read * 1000 };
}

function hashKeyOf({ type, hash_on: source = "vars", key = "" }: Upstream): (facts: RequestFacts) => string {
  if (type !== "chash") return () => "";
  const names = { vars: key, header: `http_${key}`, cookie: `cookie_${key}`, consumer: "consumer_name" };
  const read = source === "vars_combinations" ? compileTemplate(key).resolve : compileVariable(names[source]);
  return (facts) => read(facts) ?? facts.clientAddress ?? "";
}

/** Highest priority first. Weight 0 gets nothing, unless no node of its priority has more. */
function tiersOf(nodes: readonly UpstreamNode[]): UpstreamNode[][] {
  const tiers = [...Map.groupBy(nodes, (node) => node.priority)].sort(([one], [other]) => other - one);
  return tiers.map(([, tier]) => {
    const weighted = tier.filter((node) => node.weight > 0);
    return weighted.length > 0 ? weighted : tier.map((node) => ({ ...node, weight: 1 }));
  });
}

const always = () => true;

/** An upstream, compiled: its nodes, how to choose among them, and what is known of their health. */
export class Pool {
  readonly nodes: readonly PoolNode[];
  readonly retry: RetryPolicy;
  readonly timeouts: Timeouts | undefined;
  readonly health: { link: HealthLink; rules: Rules } | undefined;
  readonly hashKey: (facts: RequestFacts) => string;
  readonly #tiers: Balancer<PoolNode>[];
  readonly #stickiness: Stickiness;

  /** Live state is taken over from `earlier`, the same upstream before an edit. */
  constructor(settings: CheckerSettings & { upstream: Upstream }, env: Env, earlier: Pool | undefined) {
    const { name, upstream, azureMetadata } = settings;
    const loads = new Map(earlier?.nodes.map((node) => [node.id, node.load]));
    const loadOf = (id: string): Load => loads.get(id) ?? { inFlight: 0, latency: 0, measuredAt: 0 };
    const tiers = tiersOf(nodesOf(upstream)).map((tier) =>
      tier.map((node) => ({
        id: node.id,
        host: node.host,
        weight: node.weight,
        load: loadOf(node.id),
        send: nodeSender(upstream, node, azureMetadata, env),
      })),
    );
    this.nodes = tiers.flat();
    this.#stickiness = earlier ? earlier.#stickiness : { nodeId: undefined };
    this.#tiers = tiers.map((tier) => BALANCERS[upstream.type ?? "roundrobin"](tier, this.#stickiness));
    this.hashKey = hashKeyOf(upstream);
    this.timeouts = toTimeouts(upstream.timeout);

    if (upstream.checks) {
      const rules = rulesOf(upstream);
      const link =
        earlier?.health?.link ??
        new HealthLink(settings, rules, {
          now: () => Date.now(),
          sync: (request) => healthObject(env, name).sync(request),
        });
      link.follow(settings, rules);
      this.health = { link, rules };
    }
    this.retry = retryPolicyOf(upstream, this.nodes.length, this.health?.rules.window);
  }

  /** Each node is tried once, except that a lone node may be tried again. */
  pick(tried: readonly PoolNode[], hashKey: string, now: number): PoolNode | undefined {
    const isFit = this.#fitness(this.health?.link.view.exclusions(now));
    const isEligible =
      tried.length === 0 || this.nodes.length === 1 ? isFit : (node: PoolNode) => isFit(node) && !tried.includes(node);
    const choice = { isFit, isEligible, hashKey, now };
    for (const tier of this.#tiers) {
      const node = tier(choice);
      if (node) return node;
    }
    return undefined;
  }

  #fitness(exclusions: Exclusions | undefined): (node: PoolNode) => boolean {
    if (!exclusions || exclusions.out.size === 0) return always;
    const isHealthy = (node: PoolNode) => !exclusions.out.has(node.id);
    if (this.health?.rules.checks.all_unhealthy === "reject" || this.nodes.some(isHealthy)) return isHealthy;
    return (node) => !exclusions.drained.has(node.id);
  }
}
