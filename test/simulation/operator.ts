import type { SimulatedIsolate } from "./isolate.ts";
import type { Platform } from "./platform.ts";

export const nodesFor = (id: string) => ["a", "b", "c", "d"].map((name) => `${name}.${id}.test:8000`);

/** Edits upstreams at random, and remembers what the gateway acknowledged. */
export class Operator {
  readonly #platform: Platform;
  readonly #writes: { id: string; mark: string | undefined; revision?: number; isInDoubt: boolean }[] = [];
  pending = 0;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  /** With no upstream, deletes. */
  async write(isolate: SimulatedIsolate, id: string, upstream?: object): Promise<void> {
    const commitId = `write-${this.#writes.length}`;
    const entry = { id, mark: upstream && commitId, revision: undefined, isInDoubt: true };
    const address = { kind: "upstreams", id };
    const write = upstream
      ? { type: "put", draft: { ...address, value: { id, desc: commitId, binding: "NODES", ...upstream } } }
      : { type: "delete", address, force: false };
    this.#writes.push(entry);
    this.pending++;
    const result = await isolate.write(commitId, write);
    this.pending--;
    // An earlier try of a refused write can still be on its way.
    Object.assign(entry, { revision: result?.revision, isInDoubt: result?.revision === undefined });
  }

  editAtRandom(isolate: SimulatedIsolate, id: string): Promise<void> {
    const { between, chance, pick } = this.#platform.random;
    if (chance(0.15)) return this.write(isolate, id);
    const nodes = nodesFor(id).filter((_, index) => index === 0 || chance(0.7));
    const threshold = between(1, 3);
    const active = {
      always: chance(0.3),
      timeout: pick([0.5, 1, 2.5]),
      healthy: { interval: between(1, 3), successes: between(1, 3) },
      unhealthy: { interval: between(1, 3), http_failures: threshold, tcp_failures: threshold, timeouts: threshold },
    };
    const passive = pick([
      { fail_timeout: 5, unhealthy: { http_failures: 2, tcp_failures: 2, timeouts: 2 } },
      { fail_timeout: 5, max_fails: 1 },
    ]);
    const checks = pick([undefined, undefined, { active }, { active }, { active, passive }, { passive }]);
    return this.write(isolate, id, { nodes: Object.fromEntries(nodes.map((node) => [node, 1])), checks });
  }

  /** What is stored must be the last acknowledged write, or a later one whose answer was lost. */
  checkNothingIsLost(records: { id: string; value: { desc: string }; modifiedIndex: number }[]): void {
    for (const [id, writes] of Map.groupBy(this.#writes, (write) => write.id)) {
      const stored = records.find((record) => record.id === id);
      const [last] = writes.filter(({ isInDoubt }) => !isInDoubt).sort((one, other) => other.revision - one.revision);
      if (!last || last.mark === stored?.value.desc) continue;
      const isLater = !stored || stored.modifiedIndex > last.revision;
      if (!isLater || !writes.some(({ isInDoubt, mark }) => isInDoubt && mark === stored?.value.desc))
        this.#platform.violate(`the write acknowledged as revision ${last.revision} of ${id} was lost`);
    }
  }

  /** Once all is quiet, what is stored is the truth, and old doubts must not excuse a later loss. */
  forgetDoubts(records: { id: string; value: { desc: string }; modifiedIndex: number }[], revision: number): void {
    for (const write of this.#writes) {
      const mark = records.find(({ id }) => id === write.id)?.value.desc;
      Object.assign(write, { mark, revision, isInDoubt: false });
    }
  }
}
