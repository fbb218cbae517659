import * as z from "zod";
import type { Configuration } from "../config/configuration.ts";
import { CredentialError } from "../config/keyring.ts";
import { keyOf, type StoredRecord } from "../config/records.ts";
import { unsupported } from "../config/schemas/fields.ts";
import { reveal } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { type CredentialPlace, hooks, type Phases } from "../plugin-api/index.ts";
import {
  type Condition,
  compileCondition,
  compileRouteCondition,
  conditionSchema,
  revealCondition,
} from "../routing/conditions.ts";
import { readsBody } from "../routing/variables.ts";
import type { JsonObject } from "../support/json.ts";
import { describeError, logProblem } from "../support/log.ts";
import { createPlugin } from "./creation.ts";
import { innerEntriesOf, objectionToInner } from "./inner-plugins.ts";
import type { Plugins } from "./registry.ts";

export const metaSchema = z.strictObject({
  disable: z.boolean().optional(),
  priority: z.int().optional(),
  filter: conditionSchema.optional(),
  error_response: z.union([z.string(), z.record(z.string(), z.unknown())]).optional(),
  pre_function: unsupported("Lua; write a plugin in TypeScript"),
});

type Meta = z.input<typeof metaSchema>;

/** One plugin under one configuration, ready to run. */
export interface Step {
  name: string;
  /** The resource that configures it. */
  holder: StoredRecord;
  priority: number;
  /** It could not start, and fails every request. */
  isBroken?: true;
  isAuth: boolean;
  /** Empty when disabled: the step then only shadows a copy of lower precedence. */
  phases: Phases;
  filter: Condition | undefined;
  errorResponse: Meta["error_response"];
  readsBody: boolean;
  vouchesFor: readonly string[];
  /** What its encrypted values and references stand for. */
  secrets: readonly string[];
  /** It ships logs or spans, so its log phase must run even when the client has left. */
  hasBuffer: boolean;
}

type Started = Pick<Step, "phases"> &
  Partial<Pick<Step, "isBroken" | "filter" | "errorResponse" | "vouchesFor" | "secrets" | "hasBuffer">>;

/** A plugin that cannot start fails its requests, since skipping it could open what it guards. */
function failing(owner: string, name: string, cause: string, isCredential: boolean): Started {
  const message = isCredential ? `a credential of plugin ${name} is unavailable` : `plugin ${name} is unavailable`;
  const fail = () => {
    throw new GatewayError(503, message, `${owner}: plugin ${name}: ${cause}`);
  };
  // A consumer's copy of a route's plugin has no rewrite phase.
  return { phases: { rewrite: fail, access: fail }, isBroken: true };
}

/** An observer that cannot start counts each request that it misses. */
function absent(owner: string, plugin: string, cause: string): Started {
  logProblem("plugin_skipped", { owner, plugin, cause });
  return { phases: { log: (exchange) => exchange.count("dropped_entries", { plugin, reason: "not_started" }) } };
}

/** A request that a guard's filter would refuse, as ambiguous or too costly to match, is observed. */
function compileObserversFilter(vars: unknown[]): Condition {
  const holds = compileRouteCondition(vars);
  return (facts) => {
    try {
      return holds(facts);
    } catch {
      return true;
    }
  };
}

/** The plugin_metadata that a step was compiled with, by plugin: its own, and that of its inner plugins. */
type Metadata = ReadonlyMap<string, JsonObject | undefined>;

/** Compiles each stored plugin configuration once, and keeps it, with its state, while it is unchanged. */
export class Steps {
  readonly #plugins: Plugins;
  readonly #compiled = new WeakMap<JsonObject, { step: Step; metadata: Metadata }>();

  constructor(plugins: Plugins) {
    this.#plugins = plugins;
  }

  /** The steps of `holders`, of which the first that names a plugin decides its configuration. */
  merge(
    holders: readonly (StoredRecord | undefined)[],
    configuration: Configuration,
    env: Bindings,
  ): Map<string, Step> {
    const steps = new Map<string, Step>();
    const metadataOf = (name: string) => configuration.get("plugin_metadata", name)?.value;
    for (const record of holders.filter((holder) => holder !== undefined)) {
      for (const [name, stored] of Object.entries((record.value.plugins ?? {}) as Record<string, JsonObject>)) {
        // On a consumer, an authentication plugin's entry is a credential and not a configuration.
        if (steps.has(name) || (record.kind === "consumers" && this.#plugins.require(name)?.consumer)) continue;
        let known = this.#compiled.get(stored);
        if (!known || [...known.metadata].some(([of, value]) => value !== metadataOf(of))) {
          const inner = innerEntriesOf(this.#plugins.require(name), stored);
          const metadata = new Map([{ name }, ...inner].map((entry) => [entry.name, metadataOf(entry.name)]));
          known = { step: this.#compile(name, record, stored, metadata, env), metadata };
          this.#compiled.set(stored, known);
        }
        steps.set(name, known.step);
      }
    }
    return steps;
  }

  #compile(name: string, record: StoredRecord, stored: JsonObject, metadata: Metadata, env: Bindings): Step {
    const plugin = this.#plugins.require(name);
    // Required out here, since the error that asks for a plugin to be loaded must not be caught.
    const entries = innerEntriesOf(plugin, stored).map((entry) => ({ entry, own: this.#plugins.require(entry.name) }));
    const meta = (stored._meta ?? {}) as Meta;
    const owner = keyOf(record);
    const start = (): Started => {
      if (!plugin) return failing(owner, name, "this Worker was built without it", false);
      try {
        const inner = entries.map(({ entry, own }) => {
          const objection = objectionToInner(plugin, entry, own);
          if (objection || !own) throw new Error(objection);
          return createPlugin(own, { record, stored: entry.config, metadata: metadata.get(entry.name) }, env);
        });
        const compileFilter = plugin.onlyObserves ? compileObserversFilter : compileCondition;
        return {
          filter: meta.filter && compileFilter(revealCondition(meta.filter, env)),
          errorResponse: reveal(meta.error_response, env),
          ...createPlugin(plugin, { record, stored, metadata: metadata.get(name) }, env, inner),
        };
      } catch (error) {
        if (plugin.onlyObserves) return absent(owner, name, describeError(error));
        return failing(owner, name, describeError(error), error instanceof CredentialError);
      }
    };
    return {
      name,
      holder: record,
      priority: meta.priority ?? plugin?.priority ?? 0,
      isAuth: plugin?.consumer !== undefined,
      filter: undefined,
      errorResponse: undefined,
      vouchesFor: [],
      secrets: [],
      hasBuffer: false,
      readsBody: !meta.disable && readsBody(stored),
      ...(meta.disable ? { phases: {} } : start()),
    };
  }
}

type Phase = "rewrite" | "prepare" | "access" | "send" | "response" | "log";

export const mayIdentify = (step: Step): boolean => step.isAuth || step.phases[hooks.identifies] === true;

/** Steps by phase, each list in running order. */
export interface Chain extends Record<Phase, readonly Step[]> {
  steps: readonly Step[];
  hasBuffer: boolean;
  readsBody: boolean;
  vouchesFor: readonly string[];
  hides: readonly CredentialPlace[];
}

export function chainOf(steps: Iterable<Step>): Chain {
  const ordered = [...steps].sort((one, other) => other.priority - one.priority);
  const having = (...phases: (keyof Phases)[]) => ordered.filter((step) => phases.some((phase) => step.phases[phase]));
  return {
    steps: ordered,
    hasBuffer: ordered.some((step) => step.hasBuffer),
    rewrite: having("rewrite"),
    prepare: having(hooks.prepare),
    access: having("access", hooks.around),
    send: having(hooks.send),
    response: having("response"),
    log: having("log"),
    readsBody: ordered.some((step) => step.readsBody),
    vouchesFor: ordered.flatMap((step) => step.vouchesFor),
    hides: ordered.flatMap((step) => step.phases[hooks.hides] ?? []),
  };
}

export const NO_STEPS = chainOf([]);
