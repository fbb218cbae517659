import { mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as z from "zod";
import { replaceFile } from "../file/replace.ts";

const notes = z.object({
  /** Where the local gateway listens, while it runs. */
  url: z
    .string()
    .regex(/^http:\/\/127\.0\.0\.1:\d+$/)
    .optional(),
  /** The keys of the resources that were last loaded from the configuration file. */
  loaded: z.array(z.string()).optional(),
});

type LocalNotes = z.output<typeof notes>;

/** Beside the local gateway's storage, so that git ignores them and they are deleted with it. */
const pathIn = (projectDir: string) => join(projectDir, ".wrangler/state/pulsegate.json");

/** What one command leaves for the next about the project's local gateway. */
export function readLocalNotes(projectDir: string): LocalNotes {
  try {
    return notes.parse(JSON.parse(readFileSync(pathIn(projectDir), "utf8")));
  } catch {
    return {};
  }
}

export function writeLocalNotes(projectDir: string, changed: LocalNotes): void {
  mkdirSync(dirname(pathIn(projectDir)), { recursive: true });
  replaceFile(pathIn(projectDir), JSON.stringify({ ...readLocalNotes(projectDir), ...changed }));
}
