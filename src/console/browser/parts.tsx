import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { NodeOutline } from "../contract.ts";
import type { Live } from "./live.ts";
import type { Period } from "./span.tsx";

export interface PageProps {
  live: Live;
  period: Period;
  subject: string;
  search(text: string): void;
}

export type Tone = "good" | "warn" | "bad" | "held" | "quiet";

const KIND_LABELS = {
  server: "",
  lambda: "Lambda",
  azure: "Azure",
  openwhisk: "OpenWhisk",
  openfunction: "OpenFunction",
};

export function Brand() {
  return (
    <span class="brand">
      <svg viewBox="0 0 24 24" aria-hidden="true">
        <path d="M2 12h5l3-8 4 16 3-8h5" />
      </svg>
      <span>Pulsegate</span>
    </span>
  );
}

/** The page's first line. A screen reader says it again when it changes. */
export function Heading({ title, tone, children }: { title: string; tone?: Tone; children?: ComponentChildren }) {
  useEffect(() => {
    document.title = `${title} · Pulsegate`;
  }, [title]);
  return (
    <div class={tone ? `heading verdict ${tone}` : "heading"}>
      <h1 class={tone && "mark"} aria-live="polite">
        {title}
      </h1>
      <p class="muted">{children}</p>
    </div>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }) {
  return (
    <div class="card empty">
      <h2>{title}</h2>
      <p class="muted">{children}</p>
    </div>
  );
}

export function Problem({ text, retry }: { text: string | undefined; retry?: () => void }) {
  if (!text) return null;
  return (
    <div class="notice bad" role="alert">
      <span>{text}</span>
      {retry && (
        <button type="button" onClick={() => retry()}>
          Try again
        </button>
      )}
    </div>
  );
}

export function Address({ node }: { node: Pick<NodeOutline, "id" | "kind"> }) {
  return (
    <>
      {node.kind !== "server" && <span class="tag">{KIND_LABELS[node.kind]}</span>} <code>{node.id}</code>
    </>
  );
}

export function Search({ label, subject, search }: Pick<PageProps, "subject" | "search"> & { label: string }) {
  return (
    <input
      type="search"
      aria-label={label}
      aria-keyshortcuts="/"
      placeholder={label}
      value={subject}
      onInput={(event) => search(event.currentTarget.value)}
    />
  );
}

/** Items whose texts hold every word. A word in quotes must be one of the texts, whole. */
export function matching<Item>(items: Item[], query: string, textsOf: (item: Item) => string[]): Item[] {
  const words = query.toLowerCase().match(/"[^"]+"|[^\s"]+/g);
  if (!words) return items;
  return items.filter((item) => {
    const text = `"${textsOf(item).join('"')}"`.toLowerCase();
    return words.every((word) => text.includes(word));
  });
}

/** One page of `items` and its controls. A new `query` returns to the first page. */
export function usePages<Item>(items: readonly Item[], size: number, query = ""): [Item[], ComponentChildren] {
  const [chosen, choose] = useState({ page: 0, query });
  const last = Math.max(0, Math.ceil(items.length / size) - 1);
  const page = chosen.query === query ? Math.min(chosen.page, last) : 0;
  const shown = items.slice(page * size, (page + 1) * size);
  const [first, final, total] = [page * size + 1, page * size + shown.length, items.length].map((number) =>
    number.toLocaleString("en"),
  );
  // `disabled` would drop the keyboard's focus at either end.
  const step = (label: string, to: number) => (
    <button type="button" aria-disabled={to < 0 || to > last} onClick={() => choose({ page: Math.max(0, to), query })}>
      {label}
    </button>
  );
  const pager = last > 0 && (
    <div class="pager">
      <span class="muted" aria-live="polite">{`${first}–${final} of ${total}`}</span>
      {step("Previous", page - 1)}
      {step("Next", page + 1)}
    </div>
  );
  return [shown, pager];
}
