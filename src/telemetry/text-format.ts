type Labels = Readonly<Record<string, string | number>>;

/** Samples that share most of their labels give them as text, from `labelText`. */
export type Sample = [labels: Labels | string, value: number, suffix?: string];

const escapeLabel = (value: string | number) => String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");

export const labelText = (labels: Labels): string =>
  Object.entries(labels)
    .map(([label, value]) => `${label}="${escapeLabel(value)}"`)
    .join(",");

/** One metric's lines in Prometheus's text format, version 0.0.4. */
export function* family(
  name: string,
  type: "gauge" | "counter" | "histogram",
  help: string,
  samples: Iterable<Sample>,
): Generator<string> {
  yield `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
  for (const [labels, value, suffix = ""] of samples) {
    const text = typeof labels === "string" ? labels : labelText(labels);
    yield `${name}${suffix}${text && `{${text}}`} ${value}\n`;
  }
}
