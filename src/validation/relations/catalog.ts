import { Configuration } from "../../config/configuration.ts";
import { type Address, keyOf, type StoredRecord } from "../../config/records.ts";
import { remember } from "../../support/bounded-map.ts";
import type { Offer, Route } from "./coverage.ts";
import { hostSetBy, hostsOf } from "./destinations.ts";
import { Offers, offersOf } from "./offers.ts";

/** A configuration with the indexes that find what a resource bears on. Following a write costs what the write changed. */
export class Catalog {
  configuration = Configuration.EMPTY;
  readonly offers = new Offers();
  /** The consumers and consumer groups whose plugins set Host. */
  readonly consumersSettingHost = new Set<StoredRecord>();
  readonly #users = new Map<string, Set<StoredRecord>>();

  follow(next: Configuration): void {
    const former = this.configuration;
    const addresses = next.differencesFrom(former);
    const touched = new Map(addresses.map((address) => [keyOf(address), address]));
    for (const { id } of addresses.filter(({ kind }) => kind === "services")) {
      // Routes are filed under the hosts that they inherit.
      if (String(former.get("services", id)?.value.hosts) === String(next.get("services", id)?.value.hosts)) continue;
      for (const user of this.usersOf({ kind: "services", id })) touched.set(keyOf(user), user);
    }
    for (const { kind, id } of touched.values()) this.#file(former.get(kind, id), "delete");
    this.configuration = next;
    for (const { kind, id } of touched.values()) this.#file(next.get(kind, id), "add");
  }

  /** The resources that name this one by its id. */
  usersOf(address: Address): Iterable<StoredRecord> {
    return this.#users.get(keyOf(address)) ?? [];
  }

  offersOf(route: Route): Offer[] {
    return offersOf(route, hostsOf(route, this.configuration)?.hosts);
  }

  #file(record: StoredRecord | undefined, action: "add" | "delete"): void {
    if (!record || record.kind === "credentials") return;
    if (record.kind === "routes") for (const offer of this.offersOf(record as Route)) this.offers[action](offer);
    if (record.kind.startsWith("consumer") && hostSetBy(record)) this.consumersSettingHost[action](record);
    for (const key of (record.references ?? []).map(keyOf)) {
      const users = remember(this.#users, key, () => new Set<StoredRecord>());
      users[action](record);
      if (users.size === 0) this.#users.delete(key);
    }
  }
}
