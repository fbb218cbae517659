import { useState } from "preact/hooks";
import { useLoaded } from "../live.ts";
import { Heading, type PageProps, Problem } from "../parts.tsx";
import { Answer } from "./answer.tsx";

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

function headersOf(text: string): Record<string, string[]> {
  const headers = new Map<string, string[]>();
  for (const line of text.split("\n").filter((each) => each.trim())) {
    const [, name, value = ""] = /^\s*([^\s:]+):(.*)$/.exec(line) ?? [];
    if (!name) throw new Error(`Write each header as "Name: value", not "${line.trim()}".`);
    headers.set(name, [...(headers.get(name) ?? []), value.trim()]);
  }
  return Object.fromEntries(headers);
}

/** The address holds the method and URL. Headers can hold credentials, so they stay out of it. */
export function ExplainPage({ live, subject, search }: PageProps) {
  const [, method = "GET", url = ""] = /^(?:([A-Z]+) )?(.*)$/s.exec(subject) ?? [];
  const [asked, setAsked] = useState({ headers: "", times: 0 });
  const ask = async () => (url ? live.api.explain({ method, url, headers: headersOf(asked.headers) }) : undefined);
  const { value, problem } = useLoaded(ask, JSON.stringify([subject, asked, live.outline.revision]));

  function submit(event: Event) {
    event.preventDefault();
    const fields = new FormData(event.currentTarget as HTMLFormElement);
    setAsked({ headers: String(fields.get("headers")), times: asked.times + 1 });
    search(`${fields.get("method")} ${String(fields.get("url")).trim()}`);
  }

  return (
    <>
      <Heading title="Which route would this request take?">
        Nothing is sent to any node, no plugin runs and no quota is spent.
      </Heading>
      <form class="card question" onSubmit={submit}>
        <input name="method" aria-label="Method" list="methods" defaultValue={method} pattern="[A-Z]+" required />
        <datalist id="methods">
          {METHODS.map((each) => (
            <option key={each} value={each} />
          ))}
        </datalist>
        <input
          name="url"
          aria-label="URL or path"
          placeholder="https://api.example.com/orders/42, or /orders/42"
          defaultValue={url}
          autocapitalize="off"
          spellcheck={false}
          required
        />
        <button type="submit" class="primary">
          Explain
        </button>
        <textarea
          name="headers"
          aria-label="Headers"
          placeholder="Headers, one a line, as Name: value"
          spellcheck={false}
        />
      </form>
      <Problem text={problem} />
      {value && <Answer live={live} explanation={value} />}
    </>
  );
}
