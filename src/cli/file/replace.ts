import { existsSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";

export const OWNER_ONLY = 0o600;

/** The former file stays whole unless the new one is. */
export function replaceFile(path: string, text: string): void {
  const exists = existsSync(path);
  if (exists && !statSync(path).isFile()) {
    writeFileSync(path, text);
    return;
  }
  const target = exists ? realpathSync(path) : path;
  const draft = `${target}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, text, { mode: OWNER_ONLY, flush: true });
    renameSync(draft, target);
  } finally {
    rmSync(draft, { force: true });
  }
}
