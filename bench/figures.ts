export function median(values: readonly number[]): number {
  const sorted = values.toSorted((one, other) => one - other);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

/** The median, with the range of the middle half. */
export function withSpread(values: readonly number[], digits = 2): string {
  const sorted = values.toSorted((one, other) => one - other);
  const quarter = Math.floor(sorted.length / 4);
  return `${median(sorted).toFixed(digits)} (${sorted[quarter]?.toFixed(digits)} to ${sorted.at(-1 - quarter)?.toFixed(digits)})`;
}

export const verdict = (holds: boolean): string => (holds ? "met" : "SHORT");

/** As Markdown, ready for docs/performance.md. */
export function printTable(heading: string[], rows: (string | number)[][]): void {
  const lines = [heading, heading.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log(`\n${lines.join("\n")}`);
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** A failed request fails the run. */
export async function succeed(pending: Promise<Response>): Promise<string> {
  const response = await pending;
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.url} gave ${response.status}: ${text.slice(0, 200)}`);
  return text;
}
