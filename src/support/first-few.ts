/** A list for a message, such as `a, b, and 3 more`. */
export function firstFew(items: Iterable<string>, most: number, separator = ", "): string {
  const all = [...items];
  return [...all.slice(0, most), ...(all.length > most ? [`and ${all.length - most} more`] : [])].join(separator);
}
