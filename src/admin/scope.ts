import type { Context } from "hono";
import type { Role } from "../config/access-keys.ts";
import type { StoredRecord } from "../config/records.ts";
import { commitToStore } from "../config/store/client.ts";
import type { Orphan, Receipt, Refusal, Write } from "../config/store/contract.ts";
import type { Env } from "../env.ts";
import type { Isolate } from "../pipeline/isolate.ts";
import type { JsonObject } from "../support/json.ts";
import { mask, unsealAll } from "../validation/credentials.ts";
import type { Validator } from "../validation/submission.ts";
import { attributionOf } from "./attribution.ts";
import { AdminError } from "./replies.ts";

export interface AdminEnv {
  Bindings: Env;
  Variables: { role: Role; isolate: Isolate };
}

export type AdminContext = Context<AdminEnv>;

const REFUSAL_STATUS: Record<Refusal["refused"], number> = {
  missing: 404,
  invalid: 400,
  raced: 503,
  outdated: 412,
  "too-large": 400,
};

export const validatorOf = (c: AdminContext): Validator => ({ plugins: c.var.isolate.plugins, env: c.env });

/** Commits a write. This isolate serves the result at once, ahead of KV. */
export async function tryCommit(c: AdminContext, write: Write): Promise<Receipt | Refusal> {
  const { cache } = c.var.isolate;
  const commit = {
    id: crypto.randomUUID(),
    write,
    since: cache.revision,
    held: cache.version,
    ...attributionOf(c.req.raw),
  };
  const result = await commitToStore(c.env, commit);
  if ("update" in result) cache.adopt(result.update);
  return result;
}

const PUBLISHING_LATE =
  "the write is stored, but KV keeps failing, so other isolates do not see it yet; see config_publish_failed in the log";

export const orphanWarnings = (orphans: readonly Orphan[] = []): string[] =>
  orphans.map(
    ({ key, revision }) =>
      `KV holds an orphaned snapshot (revision ${revision}) from another deployment or an earlier store; it is kept under the key "${key}", and PUT /configs takes it as its body`,
  );

export const publishingWarnings = ({ isPublishingLate, orphans }: Receipt): string[] => [
  ...(isPublishingLate ? [PUBLISHING_LATE] : []),
  ...orphanWarnings(orphans),
];

export function accepted<Result extends object>(result: Result | Refusal): Result {
  if (!("refused" in result)) return result;
  const field = result.message === "Key not found" ? "message" : "error_msg";
  throw new AdminError(REFUSAL_STATUS[result.refused], { [field]: result.message });
}

export const commit = async (c: AdminContext, write: Write): Promise<Receipt> => accepted(await tryCommit(c, write));

/** A stored value as the caller may read it: decrypted for the admin, masked for the viewer. */
export function readable(c: AdminContext, record: StoredRecord): { value: JsonObject; warnings: string[] } {
  if (c.var.role !== "admin") return { value: mask(record, record.value, c.var.isolate.plugins), warnings: [] };
  const { value, problems } = unsealAll(record.value, c.env);
  return { value, warnings: problems.map(({ path, message }) => `${path.join(".")}: ${message}`) };
}
