import type { Env } from "../env.ts";
import { headerOf, type SnapshotHeader } from "./snapshot.ts";

export const STORE_NAME = "config";

/** Where the first deployment on a namespace publishes. */
export const MAIN_KEY = "snapshot";
/** Where a deployment publishes when another has the main key. */
export const ownKeyOf = (deployment: string | undefined): string => `${MAIN_KEY}:${deployment ?? "own"}`;

/**
 * The id of the store's object, which differs between Workers and takes no call to learn.
 * Undefined behind a wrapper of the binding that offers only `getByName`.
 */
export const deploymentOf = (env: Env): string | undefined => env.CONFIG_STORE?.idFromName?.(STORE_NAME).toString();

export const isOfAnother = (header: SnapshotHeader, deployment: string | undefined): boolean =>
  header.deployment !== undefined && deployment !== undefined && header.deployment !== deployment;

export interface KvEntry {
  header: SnapshotHeader;
  /** Absent when it was not wanted. */
  text?: string;
}

/** The shortest that KV allows. */
const CACHE_SECONDS = 30;

/** Reads a snapshot's header, and the rest only if `isWanted`. A value that is no snapshot counts as none. */
export async function readEntry(
  kv: Pick<KVNamespace, "getWithMetadata">,
  key: string,
  isWanted: (header: SnapshotHeader) => boolean,
): Promise<KvEntry | undefined> {
  const { value, metadata } = await kv.getWithMetadata<SnapshotHeader>(key, {
    type: "stream",
    cacheTtl: CACHE_SECONDS,
  });
  if (!value) return undefined;
  if (metadata && !isWanted(metadata)) {
    await value.cancel();
    return { header: metadata };
  }
  const text = await new Response(value).text();
  if (metadata) return { header: metadata, text };
  const header = headerOf(text);
  return header && { header, ...(isWanted(header) && { text }) };
}
