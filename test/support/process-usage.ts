import { readdirSync, readFileSync } from "node:fs";

/** These read Linux's /proc. */

/** Of one thread, by default the main one, which runs all JavaScript. */
export function threadMilliseconds(pid: number | undefined, thread = String(pid)): number {
  return Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"), 10) / 1e6;
}

export function cpuMilliseconds(pid: number | undefined): number {
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + threadMilliseconds(pid, thread), 0);
}

export function residentMegabytes(pid: number | undefined): number {
  return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}
