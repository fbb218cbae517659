const POLL_INTERVAL = 5;

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/**
 * Waits for work that another request began. Its promise cannot be awaited: the runtime drops
 * a promise whose request has ended, and the waiter would hang.
 */
export async function waitWhile(isPending: () => boolean): Promise<void> {
  while (isPending()) await sleep(POLL_INTERVAL);
}

/** Stops waiting for work that cannot be cancelled, such as a KV or Durable Object call. */
export function withDeadline<Result>(work: PromiseLike<Result>, milliseconds: number): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer within ${milliseconds} ms`)), milliseconds);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** A Worker may have six connections awaiting headers; a seventh queues while its timeout runs. */
export const CONNECTION_LIMIT = 6;

/** Maps in order, with at most `CONNECTION_LIMIT` calls under way. */
export async function mapPooled<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const queue = items.entries();
  const drain = async () => {
    for (const [index, item] of queue) results[index] = await work(item);
  };
  await Promise.all(Array.from({ length: CONNECTION_LIMIT }, drain));
  return results;
}
