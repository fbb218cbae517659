/** Drops the named parameters. The others stay exactly as they were written. */
export function withoutParameters(query: string, isDropped: (name: string) => boolean): string {
  const nameOf = (pair: string) => new URLSearchParams(`?${pair}`).keys().next().value ?? "";
  return query
    .split("&")
    .filter((pair) => !isDropped(nameOf(pair)))
    .join("&");
}
