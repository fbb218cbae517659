import type { Bindings } from "../env.ts";
import { logProblem } from "../support/log.ts";

function millisecondsOf(env: Bindings, name: string, usual: number, least: number, most: number): number {
  const setting = env[name];
  if (setting === undefined || String(setting).trim() === "") return usual;
  const seconds = typeof setting === "boolean" ? Number.NaN : Number(setting);
  if (seconds >= least && seconds <= most) return Math.round(seconds * 1000);
  const cause = `${name} is not a number of seconds from ${least} to ${most}, so ${usual / 1000} applies`;
  logProblem("setting_ignored", { cause });
  return usual;
}

/** Milliseconds between two pulses of an isolate that has traffic. */
export const intervalOf = (env: Bindings): number => millisecondsOf(env, "PULSE_INTERVAL", 1000, 0.1, 3600);

/** Unless it is set, it is long enough that a busy isolate never reaches it. */
export const maxAgeOf = (env: Bindings, interval: number): number =>
  millisecondsOf(env, "CONFIG_MAX_AGE", Math.max(30_000, 2 * interval), 0, 365 * 86_400);
