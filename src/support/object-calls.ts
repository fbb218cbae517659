import { sleep, withDeadline } from "./waiting.ts";

const RETRY_DELAYS = [50, 200, 800];

/**
 * Calls a Durable Object and repeats the call after a passing fault, so it must be safe to repeat.
 * `call` takes a new stub each time, because a stub that threw may stay broken.
 */
export async function callObject<Result>(call: () => PromiseLike<Result>, deadline: number): Promise<Result> {
  for (const delay of RETRY_DELAYS) {
    try {
      return await withDeadline(call(), deadline);
    } catch (error) {
      const { retryable, overloaded } = Object(error) as { retryable?: boolean; overloaded?: boolean };
      if (!retryable || overloaded) throw error;
      await sleep(delay * (0.5 + Math.random()));
    }
  }
  return withDeadline(call(), deadline);
}
