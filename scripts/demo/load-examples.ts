import type { Example } from "../../examples/catalog.ts";
import { CommandError } from "../../src/cli/command-error.ts";
import { type AdminClient, type StoredRoute, urisOf } from "./admin-client.ts";
import { type Ledger, openLedger } from "./ledger.ts";
import { urisOverlap } from "./uri-overlap.ts";

export interface Outcome {
  example: Example;
  /** Why the example was not loaded. */
  skipped?: string;
}

/** Stores each example afresh, except where that would overwrite or shadow something of the user's. */
export async function loadExamples(projectDir: string, admin: AdminClient, examples: Example[]): Promise<Outcome[]> {
  const ledger = openLedger(projectDir);
  const routes = await admin.routes();
  const outcomes: Outcome[] = [];
  for (const example of examples) {
    const skipped = await load(example, routes, admin, ledger).catch((error: unknown) => {
      if (error instanceof CommandError) return error.message;
      throw error;
    });
    outcomes.push({ example, skipped });
  }
  return outcomes;
}

async function load(example: Example, routes: StoredRoute[], admin: AdminClient, ledger: Ledger) {
  const conflict = (await takenOver(example, admin, ledger)) ?? shadowed(example, routes, ledger);
  if (conflict) {
    // A low priority would not do: the more specific path wins before priority is looked at.
    for (const { path, revision } of routes) {
      if (path in example.resources && ledger.owns(path, revision)) await admin.delete(path);
    }
    return conflict;
  }

  for (const [path, value] of Object.entries(example.resources)) {
    await admin.put(path, value);
    const revision = await admin.revisionOf(path);
    if (revision !== undefined) ledger.record(path, revision);
  }
  return undefined;
}

async function takenOver(example: Example, admin: AdminClient, ledger: Ledger): Promise<string | undefined> {
  for (const path of Object.keys(example.resources)) {
    const revision = await admin.revisionOf(path);
    if (revision !== undefined && !ledger.owns(path, revision)) {
      return `${path} is yours now. Delete it to get the example back.`;
    }
  }
  return undefined;
}

function shadowed(example: Example, routes: StoredRoute[], ledger: Ledger): string | undefined {
  const exampleUris = Object.entries(example.resources).flatMap(([path, value]) =>
    path.startsWith("routes/") ? urisOf(value) : [],
  );
  const rival = routes.find(
    ({ path, revision, uris }) =>
      !ledger.owns(path, revision) && uris.some((uri) => exampleUris.some((other) => urisOverlap(uri, other))),
  );
  return rival && `it could take requests from your ${rival.path}.`;
}
