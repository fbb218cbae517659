import { Buffer } from "node:buffer";
import { type Keyring, keysNeededBy } from "../keyring.ts";
import { LIMITS } from "../limits.ts";
import { keyOf, type StoredRecord } from "../records.ts";
import type { Attribution, Leftover, Reencrypted, ReencryptionStep, Refusal, Write } from "./contract.ts";
import { submissionsOf } from "./contract.ts";
import type { Ledger } from "./ledger.ts";

/** What one call does of the history, so that other calls get their turn. */
const STEP = { rows: 2000, characters: 4_000_000 };
const LEFTOVERS_LISTED = 20;

type Reseal = (record: StoredRecord) => StoredRecord;

/** Moves all that the store holds to the first key of DATA_KEY. */
export class Reencryption {
  readonly #ledger: Ledger;
  readonly #keyring: Keyring;

  constructor(ledger: Ledger, keyring: Keyring) {
    this.#ledger = ledger;
    this.#keyring = keyring;
  }

  /**
   * Does a part of the history, oldest first. The step that reaches its end also does the resources, so nothing
   * that is written or restored between steps can be missed.
   */
  step({ keyId, after, author, message }: ReencryptionStep, reseal: Reseal, now: number): Reencrypted | Refusal {
    if (keyId !== this.#keyring.ids[0])
      return { refused: "raced", message: "the store has yet to restart with this DATA_KEY; try again in a minute" };
    const { tables, history } = this.#ledger;
    const done: Reencrypted = { revision: this.#ledger.revision, resources: 0, history: 0, leftovers: [] };
    const next = tables.transaction(() =>
      history.rewrite(after, STEP, (record, revision) => {
        const resealed = this.#reseal(record, reseal, done.leftovers, revision);
        if (!resealed) return undefined;
        done.history++;
        tables.setCounter("reencrypted", Math.max(revision, tables.counter("reencrypted")));
        return resealed;
      }),
    );
    return next ? { ...done, next } : this.#finish(done, reseal, { author, message }, now);
  }

  /** An isolate that began a write under the former DATA_KEY must not bring an old key back. */
  refusalOf(write: Write): Refusal | undefined {
    const [first, ...retired] = this.#ledger.tables.note("ring") ?? [];
    if (retired.length === 0 || first !== this.#keyring.ids[0]) return undefined;
    if (!submissionsOf(write).some((draft) => keysOf(draft).some((id) => retired.includes(id)))) return undefined;
    return { refused: "raced", message: "this isolate encrypts under a key that is being retired; try again" };
  }

  #finish(done: Reencrypted, reseal: Reseal, attribution: Attribution, now: number): Reencrypted | Refusal {
    const { resources, tables } = this.#ledger;
    const replacements = resources
      .texts()
      .flatMap((text) => this.#reseal(JSON.parse(text), reseal, done.leftovers) ?? []);
    const refusal = this.#ledger.reencrypt(replacements, attribution, now);
    if (refusal) return refusal;
    tables.setNote("ring", this.#keyring.ids);
    return { ...done, revision: this.#ledger.revision, resources: replacements.length };
  }

  /** Undefined when the record stays as it is. */
  #reseal(record: StoredRecord, reseal: Reseal, leftovers: Leftover[], revision?: number): StoredRecord | undefined {
    const resealed = reseal(record);
    const text = JSON.stringify(resealed);
    const fits = Buffer.byteLength(text) <= LIMITS.recordBytes;
    const [first, ...older] = this.#keyring.ids;
    const needed = keysOf(fits ? resealed : record).filter((id) => id !== first);
    const reason = needed.some((id) => older.includes(id)) ? "old-key" : fits ? needed[0] && "lost-key" : "too-large";
    if (reason && leftovers.filter((leftover) => leftover.reason === reason).length < LEFTOVERS_LISTED)
      leftovers.push({ key: keyOf(record), revision, reason });
    return fits && text !== JSON.stringify(record) ? resealed : undefined;
  }
}

/** The ids of the keys under which a resource's credentials are encrypted, and its consumer is found. */
function keysOf({ value, claims = [] }: Pick<StoredRecord, "value" | "claims">): string[] {
  const ofClaims = claims.flatMap((claim) => /^identity \S+ ([0-9a-f]{8})\./.exec(claim)?.[1] ?? []);
  return [...keysNeededBy(JSON.stringify(value)), ...ofClaims];
}
