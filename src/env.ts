/** The user's own secrets and bindings, which the configuration names. */
export type Bindings = Readonly<Record<string, unknown>>;

/** Whoever calls an object declares the interface that it needs of it. Only the Worker's entry knows the classes. */
export interface Env extends Bindings {
  CONFIG: KVNamespace;
  CONFIG_STORE: DurableObjectNamespace;
  UPSTREAM_HEALTH: DurableObjectNamespace;
  RATE_LIMITER: DurableObjectNamespace;
  RELAY?: DurableObjectNamespace;
}

/** Keeps work running after the response has gone. */
export interface Background {
  waitUntil(work: Promise<unknown>): void;
}

/** A project may have a variable or service of its own under that name. */
export const hasRelays = (env: Env): boolean => typeof env.RELAY?.getByName === "function";
