import type { Env } from "../env.ts";
import { toText } from "../http/bytes.ts";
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
  bytes?: Uint8Array;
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
  const bytes = new Uint8Array(await new Response(value).arrayBuffer());
  if (metadata) return { header: metadata, bytes };
  const header = headerOf(toText(bytes));
  return header && { header, ...(isWanted(header) && { bytes }) };
}
