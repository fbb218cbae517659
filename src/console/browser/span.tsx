export const SPANS = { "5 min": 300_000, "1 h": 3_600_000, "24 h": 86_400_000 };
export type Span = keyof typeof SPANS;

/** How far back the charts and timelines go. All pages share the choice. */
export interface Period {
  span: Span;
  choose(span: Span): void;
}

export function SpanPicker({ span, choose }: Period) {
  return (
    <fieldset class="spans" aria-label="Period">
      {(Object.keys(SPANS) as Span[]).map((label) => (
        <button key={label} type="button" aria-pressed={label === span} onClick={() => choose(label)}>
          {label}
        </button>
      ))}
    </fieldset>
  );
}
