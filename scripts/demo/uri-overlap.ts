/** Whether one path could match both route patterns. Where that is unclear, it says yes. */
export function urisOverlap(first: string, second: string): boolean {
  const [left, right] = [first.split("/"), second.split("/")];
  for (const [index, a] of left.entries()) {
    const b = right[index];
    if (b === undefined) return false;
    const hasParameter = a.startsWith(":") || b.startsWith(":");
    if (a.includes("*") || b.includes("*")) return hasParameter || wildcardCovers(a, b) || wildcardCovers(b, a);
    if (a !== b && !hasParameter) return false;
  }
  return left.length === right.length;
}

function wildcardCovers(segment: string, other: string): boolean {
  const star = segment.indexOf("*");
  return star >= 0 && other.startsWith(segment.slice(0, star));
}
