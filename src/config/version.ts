/** Which configuration a copy is. Version 0.1.0 wrote the revision alone. */
export interface Version {
  /** Of the store. It takes a new one when it has lost revisions, and a later identity sorts after an earlier. */
  identity?: string;
  revision: number;
  /** Random, to tell apart two revisions that a restored store gave the same number. */
  mark?: string;
}

const TIME_DIGITS = 9;

export const newMark = (): string => Math.random().toString(36).slice(2, 10);

/** Sorts after each of `earlier`, whatever the clock says. */
export function newIdentity(now: number, ...earlier: (string | undefined)[]): string {
  const times = earlier.map((identity) => Number.parseInt(identity?.slice(0, TIME_DIGITS) ?? "", 36) + 1 || 0);
  const time = Math.max(Math.floor(now), ...times).toString(36);
  return `${time.padStart(TIME_DIGITS, "0")}-${newMark()}`;
}

/** Orders two versions of one deployment: by identity, then by revision. */
export function isLater(one: Version, other: Version): boolean {
  if (one.identity === undefined || one.identity === other.identity) return one.revision > other.revision;
  // A store that has never been written leaves a snapshot of unknown origin in service.
  return other.identity === undefined ? one.revision > 0 : one.identity > other.identity;
}

export const isSameVersion = (one: Version, other: Version): boolean =>
  one.revision === other.revision &&
  one.identity === other.identity &&
  (one.mark === undefined || other.mark === undefined || one.mark === other.mark);
