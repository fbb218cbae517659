import { remember } from "../support/bounded-map.ts";
import type { Configuration } from "./configuration.ts";
import type { Address, Kind } from "./records.ts";

/**
 * Says which records to look at. It is only ever added to, so it serves every revision that it has covered, and a
 * reader checks what it names against the reader's own revision.
 */
export interface GrowingIndex {
  /** How many entries it has, outdated ones included. */
  readonly size: number;
  /** Files the record as `configuration` has it, if it has. */
  add(address: Address, configuration: Configuration): void;
}

/** An index is built afresh, which drops what is outdated, when it has doubled and grown by this much more. */
const SPARE_ENTRIES = 1000;

interface Covering<Index> {
  index: Index;
  configuration: Configuration;
  mostEntries: number;
}

/** One index for all the revisions that follow a snapshot. Covering another costs only what changed. */
export class SharedIndex<Index extends GrowingIndex> {
  readonly #kinds: readonly Kind[];
  readonly #build: (configuration: Configuration) => Index;
  readonly #latestByOrigin = new WeakMap<Configuration, Covering<Index>>();
  readonly #byRevision = new WeakMap<Configuration, Index>();

  constructor(kinds: readonly Kind[], build: (configuration: Configuration) => Index) {
    this.#kinds = kinds;
    this.#build = build;
  }

  covering(configuration: Configuration): Index {
    return (
      this.#byRevision.get(configuration) ?? remember(this.#byRevision, configuration, () => this.#cover(configuration))
    );
  }

  #cover(configuration: Configuration): Index {
    const { origin } = configuration;
    let latest = this.#latestByOrigin.get(origin) ?? this.#afresh(origin);
    const changes = configuration.differencesFrom(latest.configuration, this.#kinds);
    if (latest.index.size + changes.length > latest.mostEntries) latest = this.#afresh(configuration);
    else for (const address of changes) latest.index.add(address, configuration);
    this.#latestByOrigin.set(origin, { ...latest, configuration });
    return latest.index;
  }

  #afresh(configuration: Configuration): Covering<Index> {
    const index = this.#build(configuration);
    return { index, configuration, mostEntries: 2 * index.size + SPARE_ENTRIES };
  }
}
