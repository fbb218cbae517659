import { toText } from "../../http/bytes.ts";
import { refuseNewerFormat } from "../../support/database.ts";
import { isOfAnother, type KvEntry, MAIN_KEY, ownKeyOf, readEntry } from "../kv-entries.ts";
import { parseSnapshot, SNAPSHOT_FORMAT, type Snapshot, type SnapshotHeader } from "../snapshot.ts";
import { isSameVersion } from "../version.ts";
import type { Ledger } from "./ledger.ts";

export interface KvPorts {
  now(): number;
  kv: Pick<KVNamespace, "put" | "getWithMetadata">;
}

function contentOf({ bytes }: KvEntry): Snapshot | undefined {
  try {
    return bytes && parseSnapshot(toText(bytes));
  } catch {
    return undefined;
  }
}

/** Compares what KV holds with the store, so that publishing destroys nothing that the store did not write. */
export class KvReview {
  readonly #ledger: Ledger;
  readonly #ports: KvPorts;

  constructor(ledger: Ledger, ports: KvPorts) {
    this.#ledger = ledger;
    this.#ports = ports;
  }

  /** Gives the keys to publish under. */
  async run(): Promise<string[]> {
    const { header, orphans, tables } = this.#ledger;
    const main = await this.#read(MAIN_KEY);
    const isTaken = main !== undefined && this.#isAnothers(main);
    const keys = isTaken ? [] : [MAIN_KEY];
    if (!isTaken) {
      orphans.forget(MAIN_KEY);
      await this.#prepareToReplace(main);
    }
    // Once used it is kept current, since an isolate turns to it whenever the main key reads as missing.
    if (isTaken || tables.counter("has_own_key")) {
      const ownKey = ownKeyOf(header.deployment);
      await this.#prepareToReplace(await this.#read(ownKey));
      keys.push(ownKey);
    }
    if (isTaken) this.#yieldTo(main.header);
    return keys;
  }

  async #read(key: string): Promise<KvEntry | undefined> {
    const { header: own, lineage } = this.#ledger;
    const isUnexplained = (header: SnapshotHeader) =>
      !isOfAnother(header, own.deployment) && (header.identity === undefined || !lineage.includes(header));
    const entry = await readEntry(this.#ports.kv, key, isUnexplained);
    // A later release may have published, so nothing is written over what cannot be read.
    if (entry && !isOfAnother(entry.header, own.deployment))
      refuseNewerFormat("the snapshot in KV", entry.header.format, SNAPSHOT_FORMAT);
    return entry;
  }

  /** A deployment that was deleted cannot be told from one that is running, so both are left alone. */
  #isAnothers(entry: KvEntry): boolean {
    const { header: own, lineage } = this.#ledger;
    if (entry.header.identity !== undefined) return isOfAnother(entry.header, own.deployment);
    const snapshot = contentOf(entry);
    return snapshot !== undefined && snapshot.identity === undefined && !lineage.includesAnonymous(snapshot);
  }

  #yieldTo(found: SnapshotHeader): void {
    const { orphans, revision, tables } = this.#ledger;
    const now = this.#ports.now();
    orphans.add({ key: MAIN_KEY, revision: found.revision, foundAt: now });
    // Isolates serve a snapshot that names no store until their own store publishes.
    const isInService = found.identity === undefined && !tables.counter("has_own_key");
    if (isInService && revision > 0) this.#ledger.overtake(found, now);
  }

  /** A snapshot of this deployment that the store does not know is from before it was restored or emptied. */
  async #prepareToReplace(entry: KvEntry | undefined): Promise<void> {
    const { lineage, orphans, tables } = this.#ledger;
    const { kv, now } = this.#ports;
    const lost = entry && contentOf(entry);
    if (entry?.bytes && lost?.identity !== undefined && !lineage.includes(lost)) {
      const key = `orphan:${lost.identity}:${lost.revision}`;
      if (!orphans.has(key)) await kv.put(key, toText(entry.bytes), { metadata: entry.header });
      orphans.add({ key, revision: lost.revision, foundAt: now() });
      this.#ledger.overtake(lost, now());
    }
    const { header } = this.#ledger;
    if (header.revision > 0 && !(entry && isSameVersion(entry.header, header))) tables.setCounter("kv_is_behind", 1);
  }
}
