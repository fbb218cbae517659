import type { Platform } from "./platform.ts";

export type Condition = "well" | "refusing" | "erring" | "hung";

/** The backends, by `host:port`, as probes reach them through a binding. */
export class Nodes {
  readonly conditions = new Map<string, Condition>();
  /** When each node was probed. */
  readonly probes = new Map<string, number[]>();
  mostPending = 0;
  /** Milliseconds. */
  latency = () => this.#platform.random.between(1, 30);
  readonly #platform: Platform;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  conditionOf(node: string): Condition {
    return this.conditions.get(node) ?? "well";
  }

  probesSince(node: string, since: number): number {
    return (this.probes.get(node) ?? []).filter((time) => time > since).length;
  }

  /** The binding that one instance of an object sees. */
  binding(spendSubrequest: () => void) {
    const pending = new Set<string>();
    return async (url: string, { signal }) => {
      const { clock } = this.#platform;
      const node = new URL(url).host;
      const condition = this.conditionOf(node);
      spendSubrequest();
      if (pending.has(node)) this.#platform.violate(`${node} had two probes under way`);
      this.mostPending = Math.max(this.mostPending, pending.add(node).size);
      if (!this.probes.has(node)) this.probes.set(node, []);
      this.probes.get(node)?.push(clock.now);

      await new Promise((resolve) => {
        const end = () => {
          signal.removeEventListener("abort", end);
          clock.clearTimeout(timer);
          resolve(pending.delete(node));
        };
        const timer = condition === "hung" ? undefined : clock.setTimeout(end, this.latency());
        signal.addEventListener("abort", end);
      });
      if (signal.aborted || condition === "refusing") throw new Error("Network connection lost.");
      return new Response(null, { status: condition === "well" ? 200 : 500 });
    };
  }
}
