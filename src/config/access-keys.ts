import { createHash, timingSafeEqual } from "node:crypto";
import type { Bindings } from "../env.ts";

export type Role = "admin" | "viewer";

const digest = (text: string) => createHash("sha256").update(text).digest();

/** Compares digests, so that the time taken reveals neither the content nor the length. */
export function equalSecrets(presented: string, expected: string): boolean {
  return timingSafeEqual(digest(presented), digest(expected));
}

function keyOf(env: Bindings, name: string): string {
  const key = env[name];
  return typeof key === "string" || typeof key === "number" ? String(key).trim() : "";
}

export const hasAdminKey = (env: Bindings): boolean => keyOf(env, "ADMIN_KEY") !== "";

/** The role that an X-API-KEY header grants. */
export function roleOf(presented: string | null | undefined, env: Bindings): Role | undefined {
  if (!presented) return undefined;
  if (equalSecrets(presented, keyOf(env, "ADMIN_KEY"))) return "admin";
  return equalSecrets(presented, keyOf(env, "VIEWER_KEY")) ? "viewer" : undefined;
}

/** True when the header holds a gateway key, alone or among repeated values. */
export function holdsGatewayKey(header: string, env: Bindings): boolean {
  return [header, ...(header.includes(",") ? header.split(",", 16) : [])].some((value) => roleOf(value.trim(), env));
}
