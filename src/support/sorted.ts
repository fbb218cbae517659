/** The first position from `start` up to `end` whose text does not sort before `text`; `end` when there is none. */
export function firstNotBefore(sorted: readonly string[], text: string, start = 0, end = sorted.length): number {
  let [low, high] = [start, end];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as string) < text) low = middle + 1;
    else high = middle;
  }
  return low;
}
