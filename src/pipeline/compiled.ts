import type { Configuration, RecordOf } from "../config/configuration.ts";
import { pluginUpstreamName } from "../config/owned-upstreams.ts";
import { type Kind, keyOf, type StoredRecord, singularOf } from "../config/records.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { Env } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { RouteTable } from "../routing/route-table.ts";
import { BoundedMap, remember } from "../support/bounded-map.ts";
import { type Path, valueAt } from "../support/json.ts";
import type { Timeouts } from "../transport/contract.ts";
import { type Pool, toTimeouts } from "../upstream/pool.ts";
import type { Pools } from "../upstream/pools.ts";
import { ConsumerDirectory } from "./consumers.ts";
import { findGuards, type Guards } from "./guards.ts";
import type { Plugins } from "./registry.ts";
import { type Chain, chainOf, type Step, type Steps } from "./steps.ts";
import { VouchedHeaders } from "./vouched.ts";

const CONSUMER_CHAINS_KEPT = 10_000;

/** A route with its service and plugin config merged in. */
export interface Plan {
  route: RecordOf<"routes">;
  service: RecordOf<"services"> | undefined;
  steps: ReadonlyMap<string, Step>;
  chain: Chain;
  timeouts: Timeouts | undefined;
  allowsWebSocket: boolean;
  /** Compiled when first needed: a plugin may answer, or choose another upstream. */
  pool: Pool | undefined;
}

/** What outlives a revision in an isolate. */
export interface Workshop {
  plugins: Plugins;
  steps: Steps;
  pools: Pools;
}

const MISSING_STATUS = { services: 404, plugin_configs: 503, consumer_groups: 503, upstreams: 502 } satisfies Partial<
  Record<Kind, number>
>;

/**
 * One revision made ready to serve. Its parts are made as requests need them, and share what they can with `earlier`.
 * Whatever builds a chain may come upon a plugin that is not loaded, and so is called inside `plugins.loading`.
 */
export class Compiled {
  readonly configuration: Configuration;
  readonly plugins: Plugins;
  readonly pools: Pools;
  readonly routes: RouteTable;
  readonly consumers: ConsumerDirectory;
  readonly vouched: VouchedHeaders;
  /** Set by `prepareMasking`. */
  guards: Guards | undefined;
  readonly #steps: Steps;
  readonly #env: Env;
  readonly #plans = new Map<RecordOf<"routes">, Plan>();
  readonly #consumerChains = new BoundedMap<string, Chain | null>(CONSUMER_CHAINS_KEPT);
  #global: Chain | undefined;

  constructor(configuration: Configuration, workshop: Workshop, env: Env, earlier: Compiled | undefined) {
    this.configuration = configuration;
    this.plugins = workshop.plugins;
    this.pools = workshop.pools;
    this.#steps = workshop.steps;
    this.#env = env;
    this.routes = new RouteTable(configuration, env, earlier?.routes);
    this.consumers = new ConsumerDirectory(configuration, env, earlier?.consumers);
    this.vouched = new VouchedHeaders(configuration, this.plugins, (holders) => this.#merge(holders), earlier?.vouched);
  }

  get global(): Chain {
    this.#global ??= chainOf(this.#merge([...this.configuration.all("global_rules").values()]).values());
    return this.#global;
  }

  prepareMasking(): void {
    this.guards ??= findGuards(this.configuration, this.plugins, (holder) => this.#merge([holder]));
  }

  planFor(route: RecordOf<"routes">): Plan {
    return this.#plans.get(route) ?? remember(this.#plans, route, () => this.#plan(route));
  }

  /**
   * The route's chain with the consumer's and its group's plugins over it; undefined when they have none.
   * Its rewrite phase holds only what they add, since the route's has already run.
   */
  chainFor(plan: Plan, consumer: RecordOf<"consumers">): Chain | undefined {
    if (!this.#bringsPlugins(consumer)) return undefined;
    const chain = remember(this.#consumerChains, `${plan.route.id}/${consumer.id}`, () => {
      const own = this.#merge([consumer, this.#required("consumer_groups", consumer.value.group_id)]);
      const merged = chainOf(new Map([...plan.steps, ...own]).values());
      return own.size === 0
        ? null
        : { ...merged, rewrite: merged.rewrite.filter((step) => !step.isAuth && !plan.steps.has(step.name)) };
    });
    return chain ?? undefined;
  }

  poolOf(plan: Plan): Pool {
    plan.pool ??= this.#poolNamedBy(plan.route) ?? (plan.service && this.#poolNamedBy(plan.service));
    if (!plan.pool) throw new GatewayError(503, "the route has no upstream");
    return plan.pool;
  }

  poolById(id: string | number): Pool {
    const record = this.#required("upstreams", id) as RecordOf<"upstreams">;
    return this.#pool(keyOf(record), record.value, record);
  }

  /** The upstream at `path` in the configuration that `record` gives `plugin`. */
  poolInPlugin(record: StoredRecord, plugin: string, path: Path): Pool {
    const fullPath = ["plugins", plugin, ...path];
    return this.#pool(pluginUpstreamName(keyOf(record), fullPath), valueAt(record.value, fullPath) as Upstream, record);
  }

  #bringsPlugins({ value }: RecordOf<"consumers">): boolean {
    for (const name in value.plugins) if (!this.plugins.require(name)?.consumer) return true;
    return value.group_id !== undefined;
  }

  #poolNamedBy(record: RecordOf<"routes"> | RecordOf<"services">): Pool | undefined {
    const { upstream_id: id, upstream } = record.value;
    return id === undefined ? upstream && this.#pool(keyOf(record), upstream, record) : this.poolById(id);
  }

  #pool(name: string, upstream: Upstream, owner: StoredRecord): Pool {
    return this.pools.get({ name, upstream }, owner, this.configuration, this.#env);
  }

  #merge(holders: readonly (StoredRecord | undefined)[]): Map<string, Step> {
    return this.#steps.merge(holders, this.configuration, this.#env);
  }

  #required<K extends keyof typeof MISSING_STATUS>(kind: K, id: string | number | undefined): RecordOf<K> | undefined {
    const record = id === undefined ? undefined : this.configuration.get(kind, id);
    if (record || id === undefined) return record;
    throw new GatewayError(
      MISSING_STATUS[kind],
      `the ${singularOf(kind)} for this request does not exist`,
      `${kind}/${id} is missing`,
    );
  }

  #plan(route: RecordOf<"routes">): Plan {
    const { value } = route;
    const service = this.#required("services", value.service_id);
    const steps = this.#merge([route, this.#required("plugin_configs", value.plugin_config_id), service]);
    return {
      route,
      service,
      steps,
      chain: chainOf(steps.values()),
      timeouts: toTimeouts(value.timeout),
      allowsWebSocket: value.enable_websocket ?? service?.value.enable_websocket ?? false,
      pool: undefined,
    };
  }
}
