type Fields = Record<string, string | number | boolean | undefined>;

/** One JSON line, so that nothing in a field can forge another. Callers pass no credential. */
export function logProblem(event: string, fields: Fields): void {
  console.error(JSON.stringify({ level: "error", event, ...fields }));
}

/** An error's message without the queries of URLs that it quotes, since those can hold keys. */
export function describeError(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return message.slice(0, 500).replace(/(https?:\/\/[^\s?]*)\?\S*/g, "$1");
}
