import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { z } from "zod";

/** The revision at which `npm start` wrote each resource. One at any other revision is the user's. */
export interface Ledger {
  owns(path: string, revision: number): boolean;
  record(path: string, revision: number): void;
}

export function openLedger(projectDir: string): Ledger {
  // Beside the local storage, so that deleting the one forgets the other.
  const file = join(projectDir, ".wrangler", "state", "examples.json");
  const revisions = readRevisions(file);
  return {
    owns: (path, revision) => revisions[path] === revision,
    record(path, revision) {
      revisions[path] = revision;
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, JSON.stringify(revisions));
    },
  };
}

function readRevisions(file: string): Record<string, number> {
  try {
    return z.record(z.string(), z.number()).parse(JSON.parse(readFileSync(file, "utf8")));
  } catch {
    // With no readable ledger everything stored counts as the user's, which is the safe side.
    return {};
  }
}
