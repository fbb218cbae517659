import type { Figures } from "../api.ts";
import { milliseconds, percent } from "../format.ts";
import { usePages } from "../parts.tsx";
import { isFailing, shareOf } from "./figures.ts";

export interface Entry extends Figures {
  name: string;
  /** Absent for what has no page, such as a route that has since been deleted. */
  link?: string;
}

const worstFirst = (a: Entry, b: Entry) =>
  Number(isFailing(b)) * b.errors - Number(isFailing(a)) * a.errors || b.requests - a.requests;

/** Routes or nodes by their traffic: those that fail first, and then the busiest. */
export function Ranking({ title, noun, entries }: { title: string; noun: string; entries: Entry[] }) {
  const [shown, pager] = usePages(entries.toSorted(worstFirst), 8);
  return (
    <section class="card ranking" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span class="muted">{entries.length > 0 ? "Failing first, then busiest" : "No traffic in this period"}</span>
      </header>
      {entries.length > 0 && (
        <table>
          <thead>
            <tr>
              {["Name", noun, "Failed", "p50", "p99"].map((column) => (
                <th key={column}>{column}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {shown.map((entry) => (
              <tr key={entry.link ?? entry.name}>
                <th scope="row">{entry.link ? <a href={entry.link}>{entry.name}</a> : entry.name}</th>
                <td>{entry.requests.toLocaleString("en")}</td>
                <td class={isFailing(entry) ? "state bad" : undefined}>{percent(shareOf(entry.errors, entry) ?? 0)}</td>
                <td>{milliseconds(entry.p50 ?? 0)}</td>
                <td>{milliseconds(entry.p99 ?? 0)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
      {pager}
    </section>
  );
}
