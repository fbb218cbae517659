import type { Background } from "../../env.ts";

/** What shipping uses of one invocation of the Worker, whose limits all the items of a batch request share. */
export interface Invocation {
  /** Attempts under way. */
  sending: number;
  /** The runtime has refused it another subrequest. */
  isSpent: boolean;
  /** Until this settles, its connections and subrequests are the client's. */
  busy?: Promise<unknown>;
}

const invocations = new WeakMap<Background, Invocation>();

export function invocationOf(background: Background): Invocation {
  const invocation = invocations.get(background) ?? { sending: 0, isSpent: false };
  invocations.set(background, invocation);
  return invocation;
}

/** For work that serves further requests inside one: nothing is sent from this invocation until it has ended. */
export function withoutShipping<Result>(background: Background, work: () => Promise<Result>): Promise<Result> {
  const ended = Promise.withResolvers<void>();
  invocationOf(background).busy = ended.promise;
  return work().finally(ended.resolve);
}
