import { keyOf, type StoredRecord } from "../config/records.ts";
import { revealAs } from "../config/secrets.ts";
import type { Claimant } from "../counters/demand.ts";
import { Limiter } from "../counters/limiter.ts";
import type { Background, Bindings } from "../env.ts";
import type { InlineUpstream } from "../plugin-api/exchange.ts";
import type { Exchange, Phases, Plugin, PluginSetting } from "../plugin-api/index.ts";
import type { JsonObject } from "../support/json.ts";
import type { TrafficCounter } from "../telemetry/counting/counter.ts";
import { type Courier, Shipper } from "../telemetry/shipping/shipper.ts";
import type { ConsumerDirectory } from "./consumers.ts";

/** What stands behind an `InlineUpstream`. */
export interface PluginUpstream extends InlineUpstream {
  record: StoredRecord;
  plugin: string;
}

interface Surroundings extends Claimant {
  compiled: { consumers: ConsumerDirectory };
  background: Background;
  traffic: TrafficCounter | undefined;
}

/** A setting outlives revisions and requests, so it takes what belongs to those from the exchange. */
const surroundingsOf = (exchange: Exchange) => exchange as unknown as Exchange & Surroundings;

/** One for the isolate, however many gateways run in it. */
const shipper = new Shipper();

/** It lives on after the request, so it keeps no hold on the request's bodies. */
const courierOf = ({ background, traffic }: Surroundings): Courier => ({
  background,
  countDropped: (plugin, reason, entries) =>
    traffic?.count("dropped_entries", { plugin, reason }, entries, background, Date.now()),
});

export function metadataOf(plugin: Plugin, stored: JsonObject | undefined, env: Bindings): unknown {
  if (!stored || !plugin.metadataSchema) return undefined;
  const { id: _id, ...metadata } = stored;
  return revealAs(plugin.metadataSchema, metadata, env);
}

/** One configuration of a plugin, with the resource that holds it. */
export interface Source {
  record: StoredRecord;
  stored: JsonObject;
  metadata: JsonObject | undefined;
}

export function settingOf(
  plugin: Plugin,
  { record, stored, metadata }: Source,
  env: Bindings,
  inner: readonly Phases[],
): PluginSetting {
  return {
    owner: keyOf(record),
    env,
    stored,
    inner,
    metadata: () => metadataOf(plugin, metadata, env),
    findConsumer: (exchange, identity) => surroundingsOf(exchange).compiled.consumers.find(plugin, identity),
    upstreamAt(path): PluginUpstream {
      if (plugin.upstreamPaths?.(stored).some((known) => known.join() === path.join()))
        return { record, plugin: plugin.name, path };
      throw new Error(`${path.join(".")} is not among the plugin's upstreamPaths`);
    },
    buffer: (sink) => ({
      add(exchange, entry) {
        shipper.add(plugin.name, sink, entry, courierOf(surroundingsOf(exchange)));
      },
    }),
    counter(scope) {
      const limiter = new Limiter(scope);
      return {
        charge: (exchange, key, limit) => limiter.charge(surroundingsOf(exchange), key, limit),
        hold: (exchange, key, most) => limiter.hold(surroundingsOf(exchange), key, most),
      };
    },
  };
}
