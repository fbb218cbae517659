import { Configuration } from "../../src/config/configuration.ts";
import { openSnapshot, serializeWithDirectory } from "../../src/config/snapshot-directory.ts";

export const recordOf = (kind, id, value, more = {}) => ({
  kind,
  id: String(id),
  value,
  createdIndex: 1,
  modifiedIndex: 1,
  ...more,
});

export const textOf = (records, revision = 1000) =>
  serializeWithDirectory(
    { format: 1, revision },
    records.map((record) => JSON.stringify(record)),
  );

/** As a cold isolate holds what the store published. */
export const listed = (records) => Configuration.EMPTY.withSnapshot(openSnapshot(textOf(records)));

/** The same, with the keys of the records that have been parsed. */
export function watched(records) {
  const snapshot = openSnapshot(textOf(records));
  const read = [];
  for (const [kind, listing] of Object.entries(snapshot.listings)) {
    const parse = listing.read;
    listing.read = (position) => read.push(`${kind}/${listing.ids[position]}`) && parse(position);
  }
  return { configuration: Configuration.EMPTY.withSnapshot(snapshot), read };
}

/** The next revision. A write is `[kind, id, value, more]`, and one without a value is a removal. */
export function withWrites(configuration, writes) {
  const revision = configuration.revision + 1;
  const last = [...new Map(writes.map((write) => [`${write[0]}/${write[1]}`, write])).values()];
  return configuration.withDelta({
    since: revision - 1,
    revision,
    written: last
      .filter(([, , value]) => value)
      .map(([kind, id, value, more]) => recordOf(kind, id, value, { modifiedIndex: revision, ...more })),
    removed: last.filter(([, , value]) => !value).map(([kind, id]) => ({ kind, id: String(id) })),
  });
}
