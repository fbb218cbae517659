import { AsyncLocalStorage } from "node:async_hooks";
import type { ChildProcess } from "node:child_process";
import { subscribe } from "node:diagnostics_channel";

const watcher = new AsyncLocalStorage<ChildProcess[]>();

subscribe("child_process", (message) => watcher.getStore()?.push((message as { process: ChildProcess }).process));

/** Runs `action`, adding to `children` each process it spawns, now or later. Miniflare does not expose its own. */
export function watchSpawns<T>(children: ChildProcess[], action: () => T): T {
  return watcher.run(children, action);
}
