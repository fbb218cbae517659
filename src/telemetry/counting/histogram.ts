import type { Row } from "./sums.ts";

/** The bucket of a value, given the buckets' upper bounds. One more bucket holds what is above them all. */
export function bucketOf(bounds: readonly number[], value: number): number {
  let bucket = 0;
  while (bucket < bounds.length && value > (bounds[bucket] as number)) bucket++;
  return bucket;
}

/** Takes a bucket's values to be evenly spread whole numbers. Null when there are none. */
export function quantile(bounds: readonly number[], buckets: Readonly<Row>, share: number): number | null {
  let rank = Math.ceil(share * buckets.reduce((sum, count) => sum + count, 0));
  if (rank === 0) return null;
  const bucket = buckets.findIndex((count) => {
    rank -= count;
    return rank <= 0;
  });
  const count = buckets[bucket] as number;
  const below = bounds[bucket - 1] ?? -1;
  const top = bounds[bucket] ?? below;
  return Math.ceil(below + ((top - below) * (count + rank - 0.5)) / count);
}
