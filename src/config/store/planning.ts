import { contentOf, credentialId, type Draft, keyOf, type StoredRecord } from "../records.ts";
import { withAddedNodes } from "./added-nodes.ts";
import type { Refusal, Submission, Write } from "./contract.ts";
import type { History } from "./history.ts";
import type { Change, Resources } from "./resources.ts";

export class Refused extends Error {
  readonly reason: Refusal["refused"];

  constructor(reason: Refusal["refused"], message: string) {
    super(message);
    this.reason = reason;
  }
}

export function unlessRefused<Result>(work: () => Result): Result | Refusal {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refused) return { refused: error.reason, message: error.message };
    throw error;
  }
}

/** Turns a write into the changes that revision `revision` would make. It stores nothing. */
export class Planner {
  readonly #resources: Resources;
  readonly #history: History;
  readonly #revision: number;
  readonly #now: number;

  constructor(resources: Resources, history: History, revision: number, now: number) {
    this.#resources = resources;
    this.#history = history;
    this.#revision = revision;
    this.#now = now;
  }

  plan(write: Write): Change[] {
    if ("ifRevision" in write && write.ifRevision !== undefined && write.ifRevision !== this.#revision - 1) {
      throw new Refused("outdated", `the configuration is at revision ${this.#revision - 1}, not ${write.ifRevision}`);
    }
    return this.#changesOf(write).map(({ key, before, after }) => ({
      key,
      before,
      after: after && withAddedNodes(after, before, this.#now),
    }));
  }

  #changesOf(write: Write): Change[] {
    switch (write.type) {
      case "put":
        return [this.#put(write.draft, write.ifModifiedAt)];
      case "create":
        return [this.#create(write.draft)];
      case "delete":
        return this.remove([keyOf(write.address)]);
      case "replace":
        return this.#replace(write.drafts);
      case "restore":
        return this.#restore(write.revision);
    }
  }

  /** A consumer's credentials go with it. */
  remove(keys: readonly string[]): Change[] {
    const removed = new Map<string, StoredRecord>();
    for (const key of keys) {
      const record = this.#resources.get(key);
      if (!record) throw new Refused("missing", "Key not found");
      const credentials =
        record.kind === "consumers" ? this.#resources.startingWith(`credentials/${credentialId(record.id, "")}`) : [];
      for (const gone of [record, ...credentials]) removed.set(keyOf(gone), gone);
    }
    return [...removed].map(([key, before]) => ({ key, before, after: undefined }));
  }

  #change(submission: Submission, before: StoredRecord | undefined): Change {
    const { formerClaims: _checkedNotStored, ...draft } = submission;
    const seconds = Math.floor(this.#now / 1000);
    const times = {
      create_time: draft.value.create_time ?? before?.value.create_time ?? seconds,
      update_time: draft.value.update_time ?? seconds,
    };
    const value = draft.kind === "plugin_metadata" ? draft.value : { ...draft.value, ...times };
    const after = {
      ...draft,
      value,
      createdIndex: before?.createdIndex ?? this.#revision,
      modifiedIndex: this.#revision,
    };
    return { key: keyOf(draft), before, after };
  }

  #put(draft: Submission, ifModifiedAt: number | undefined): Change {
    const before = this.#resources.get(keyOf(draft));
    if (ifModifiedAt !== undefined && before?.modifiedIndex !== ifModifiedAt)
      throw new Refused("raced", "value changed before overwritten");
    return this.#change(draft, before);
  }

  #create(draft: Submission): Change {
    // An imported configuration can already hold ids of this form.
    for (let number = this.#revision; ; number++) {
      const id = String(number).padStart(20, "0");
      if (!this.#resources.has(keyOf({ kind: draft.kind, id })))
        return this.#change({ ...draft, id, value: { ...draft.value, id } }, undefined);
    }
  }

  #replace(drafts: readonly Submission[]): Change[] {
    const leftOver = new Map(this.#resources.startingWith("").map((record) => [keyOf(record), record]));
    const changes: Change[] = [];
    for (const draft of drafts) {
      const before = leftOver.get(keyOf(draft));
      leftOver.delete(keyOf(draft));
      if (!before || !isSame(before, draft)) changes.push(this.#change(draft, before));
    }
    return [...changes, ...[...leftOver].map(([key, before]) => ({ key, before, after: undefined }))];
  }

  #revived(record: StoredRecord): StoredRecord {
    const renewed = record.kind === "plugin_metadata" ? {} : { update_time: Math.floor(this.#now / 1000) };
    return { ...record, value: { ...record.value, ...renewed }, modifiedIndex: this.#revision };
  }

  #restore(revision: number): Change[] {
    if (!this.#history.reaches(revision)) throw new Refused("missing", `revision ${revision} is not among those kept`);
    return [...this.#history.undoTo(revision)]
      .map(([key, then]) => ({
        key,
        before: this.#resources.get(key),
        after: then && this.#revived(then),
      }))
      .filter(({ before, after }) =>
        before && after ? !isSame(before, after) || before.expiresAt !== after.expiresAt : before !== after,
      );
  }
}

function isSame(one: Draft, other: Draft): boolean {
  return contentOf(one.value) === contentOf(other.value) && String(one.claims) === String(other.claims);
}
