import { nodesOf } from "../config/nodes.ts";
import type { CheckerSettings } from "../config/owned-upstreams.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { Env } from "../env.ts";
import { type Rules, rulesOf } from "../health/verdict/rules.ts";
import { type CarrierFor, HealthLink } from "../health/view/link.ts";
import type { Exclusions } from "../health/view/view.ts";
import { compileTemplate } from "../routing/template.ts";
import { compileVariable, type RequestFacts } from "../routing/variables.ts";
import type { Timeouts } from "../transport/contract.ts";
import { BALANCERS, type Balancer, type Candidate } from "./balancers.ts";
import { Budget } from "./budget.ts";
import { Load } from "./load.ts";
import { type NodeSender, nodeSender, type ProxiedRequest } from "./node-sender.ts";
import { type RetryPolicy, retryPolicyOf } from "./retry.ts";
import { type Tier, tiersOf } from "./tiers.ts";
import { traitsOf } from "./traits.ts";
import { warmth } from "./warm-up.ts";

export interface PoolNode extends Candidate {
  host: string;
  /** It has weight 0, and stands behind the others of its priority. */
  isSpare: boolean;
  send: NodeSender;
}

export interface Hedging {
  /** Milliseconds. */
  delay: number;
  budget: Budget;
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

const always = () => true;

/** An upstream, compiled: its nodes, how to choose among them, and what is known of their health. */
export class Pool {
  readonly name: string;
  readonly nodes: readonly PoolNode[];
  readonly retry: RetryPolicy;
  readonly retryBudget: Budget;
  readonly hedging: Hedging | undefined;
  readonly timeouts: Timeouts | undefined;
  readonly health: { link: HealthLink; rules: Rules } | undefined;
  readonly hashKey: (facts: RequestFacts) => string;
  readonly #type: keyof typeof BALANCERS;
  readonly #tiers: Tier[];
  readonly #balancers: Balancer<PoolNode>[];
  readonly #warmUp: Upstream["warm_up_conf"];
  readonly #addedAt: ReadonlyMap<string, number>;

  /** Live state is taken over from `earlier`, the same upstream before an edit. The budgets start afresh. */
  constructor(
    settings: CheckerSettings & { upstream: Upstream },
    env: Env,
    carrierFor: CarrierFor,
    earlier: Pool | undefined,
    nodesAddedAt: Record<string, number> = {},
  ) {
    const { upstream, azureMetadata } = settings;
    this.name = settings.name;
    this.#type = upstream.type ?? "roundrobin";
    // Only the balancers that go by the requests in flight count them exactly.
    const counted = earlier && earlier.#type === this.#type ? earlier.nodes : [];
    const loads = new Map(counted.map((node) => [node.id, node.load]));
    this.#tiers = tiersOf(nodesOf(upstream), earlier ? earlier.#tiers : []);
    const tiers = this.#tiers.map(({ nodes, isSpare, stickiness }) => {
      const members = nodes.map((node) => ({
        id: node.id,
        host: node.host,
        weight: node.weight,
        isSpare,
        load: loads.get(node.id) ?? new Load(),
        send: nodeSender(upstream, node, azureMetadata, env),
      }));
      return { members, balancer: BALANCERS[this.#type](members, stickiness) };
    });
    this.nodes = tiers.flatMap(({ members }) => members);
    this.#balancers = tiers.map(({ balancer }) => balancer);
    this.#warmUp = upstream.warm_up_conf;
    this.#addedAt = new Map(Object.entries(nodesAddedAt));
    this.hashKey = hashKeyOf(upstream);
    this.timeouts = toTimeouts(upstream.timeout);

    if (upstream.checks) {
      const rules = rulesOf(upstream);
      const link = earlier?.health?.link ?? new HealthLink(settings, rules, carrierFor);
      link.follow(settings, rules);
      this.health = { link, rules };
    }
    this.retry = retryPolicyOf(upstream, this.nodes.length, this.health?.rules);
    const retries = this.retry.attempts - 1;
    const mostRetries = this.nodes.length > 1 ? Math.min(retries, this.nodes.length - 1) : retries;
    this.retryBudget = new Budget(upstream.retry_budget, mostRetries);
    if (upstream.hedge && this.nodes.length > 1)
      this.hedging = { delay: upstream.hedge.delay * 1000, budget: new Budget(upstream.retry_budget, 1) };
  }

  /** Each node is tried once, except that a lone node may be tried again. */
  pick(
    tried: readonly PoolNode[],
    hashKey: string,
    now: number,
    request?: ProxiedRequest,
    isWanted?: (node: PoolNode) => boolean,
  ): PoolNode | undefined {
    const { health } = this;
    const view = health?.link.view;
    const isFit = this.#fitness(health?.link.view.exclusions(now, request && (() => traitsOf(request, health.rules))));
    const isUntried =
      tried.length === 0 || this.nodes.length === 1 ? isFit : (node: PoolNode) => isFit(node) && !tried.includes(node);
    const isEligible = isWanted ? (node: PoolNode) => isUntried(node) && isWanted(node) : isUntried;
    const choice = { isFit, isEligible, weightOf: this.#weightsAt(now), leaders: view?.leaders(), hashKey, now };
    for (const balancer of this.#balancers) {
      const node = balancer(choice);
      if (node) return node;
    }
    return undefined;
  }

  /** Both times come from a Durable Object, so a node ramps alike on every isolate, a cold one too. */
  #weightsAt(now: number): ((node: PoolNode) => number) | undefined {
    const settings = this.#warmUp;
    if (!settings) return undefined;
    return ({ id, weight }) => {
      const startedAt = Math.max(this.#addedAt.get(id) ?? 0, this.health?.link.view.returnedAt(id) ?? 0);
      return weight * warmth(settings, startedAt, now);
    };
  }

  #fitness(exclusions: Exclusions | undefined): (node: PoolNode) => boolean {
    if (!exclusions || exclusions.out.size === 0) return always;
    const isHealthy = (node: PoolNode) => !exclusions.out.has(node.id);
    if (this.health?.rules.checks.all_unhealthy === "reject" || this.nodes.some(isHealthy)) return isHealthy;
    return (node) => !exclusions.drained.has(node.id);
  }
}
