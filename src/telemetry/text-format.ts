export type Sample = [labels: Readonly<Record<string, string | number>>, value: number, suffix?: string];

const escapeLabel = (value: string | number) => String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");

/** One metric's lines in Prometheus's text format, version 0.0.4. */
export function* family(
  name: string,
  type: "gauge" | "counter" | "histogram",
  help: string,
  samples: Iterable<Sample>,
): Generator<string> {
  yield `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
  for (const [labels, value, suffix = ""] of samples) {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escapeLabel(text)}"`);
    yield `${name}${suffix}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  }
}
