import type { Configuration } from "../config/configuration.ts";
import { checkerSettings, type OwnedUpstream, usesAzureMetadata } from "../config/owned-upstreams.ts";
import type { StoredRecord } from "../config/records.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { Env } from "../env.ts";
import type { CarrierFor } from "../health/view/link.ts";
import type { HealthView } from "../health/view/view.ts";
import { BoundedMap } from "../support/bounded-map.ts";
import type { JsonObject } from "../support/json.ts";
import { Pool } from "./pool.ts";

/** Forgetting one costs only its live state, which the health object restores. */
const POOLS_KEPT = 10_000;

interface Compiled {
  pool: Pool;
  upstream: Upstream;
  azureMetadata: JsonObject | undefined;
  createdIndex: number;
  revision: number;
}

/** The isolate's pools by upstream name, each compiled when first used and again when edited. */
export class Pools {
  readonly #compiled = new BoundedMap<string, Compiled>(POOLS_KEPT);
  readonly #carriersOf: (env: Env) => CarrierFor;

  constructor(carriersOf: (env: Env) => CarrierFor) {
    this.#carriersOf = carriersOf;
  }

  get(owned: Omit<OwnedUpstream, "path">, owner: StoredRecord, configuration: Configuration, env: Env): Pool {
    const { name, upstream } = owned;
    // This tells an edited upstream from a new one under an old id.
    const { createdIndex } = owner;
    const { revision } = configuration;
    const azureMetadata = usesAzureMetadata(upstream)
      ? configuration.get("plugin_metadata", "azure-functions")?.value
      : undefined;
    const known = this.#compiled.get(name);
    if (known?.upstream === upstream && known.azureMetadata === azureMetadata) return known.pool;

    const earlier = known?.createdIndex === createdIndex ? known.pool : undefined;
    const settings = { ...checkerSettings(owned, revision, azureMetadata), upstream };
    const pool = new Pool(settings, env, this.#carriersOf(env), earlier, owner.nodesAddedAt?.[name]);
    // A request that began under an older revision must not displace the newer pool.
    if (!known || known.revision <= revision)
      this.#compiled.set(name, { pool, upstream, azureMetadata, createdIndex, revision });
    return pool;
  }

  readonly viewOf = (name: string): HealthView | undefined => this.#compiled.get(name)?.pool.health?.link.view;
}
