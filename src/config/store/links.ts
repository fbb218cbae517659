import { type Address, keyOf } from "../records.ts";
import type { Submission } from "./contract.ts";
import { describeClash, describeDangling, describeInUse } from "./integrity.ts";
import { Refused } from "./planning.ts";
import type { Resources } from "./resources.ts";

export function checkUnused(resources: Resources, deleted: Address): void {
  const holder = resources.get(resources.holderOf(keyOf(deleted)) ?? "");
  if (holder) throw new Refused("invalid", describeInUse(deleted, holder));
}

/** All that the resource at `key` refers to must exist, and all that it claims must be free. */
export function checkLinks(resources: Resources, submission: Submission, key: string): void {
  const { references = [], claims = [], formerClaims = [] } = submission;
  const dangling = references.find((reference) => !resources.has(keyOf(reference)));
  if (dangling) {
    const isOwnConsumer = dangling.kind === "consumers" && !dangling.viaPlugin;
    throw new Refused(isOwnConsumer ? "missing" : "invalid", describeDangling(dangling));
  }
  for (const claim of [...claims, ...formerClaims]) {
    const holder = resources.rivalOf(claim, key);
    if (holder) throw new Refused("invalid", describeClash(claim, holder));
  }
}
