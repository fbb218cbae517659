import type { FullChange } from "../api.ts";
import { ago, dateAndTime, shortKey } from "../format.ts";
import { type Live, useLoaded } from "../live.ts";
import { Empty, Heading, type PageProps, Problem, usePages } from "../parts.tsx";
import { linkTo } from "../place.ts";
import { diff } from "./diff.ts";
import { RestoreButton } from "./restore.tsx";
import { bylineOf, summaryOf } from "./summary.ts";

function Difference({ change }: { change: FullChange }) {
  const fields = diff(change.before, change.after);
  return (
    <div class="diff">
      <h3>
        {shortKey(change.key)} <span class="tag">{change.action}</span>
      </h3>
      {fields.map(({ path, before, after }) => (
        <div key={path}>
          {before && <del>{`${path}: ${before}`}</del>}
          {after && <ins>{`${path}: ${after}`}</ins>}
        </div>
      ))}
      {fields.length === 0 && change.action === "updated" && (
        <p class="muted">No visible difference: it was saved unchanged, or only a credential changed.</p>
      )}
    </div>
  );
}

function Detail({ live, revision }: { live: Live; revision: number }) {
  const { value, problem, retry } = useLoaded(() => live.api.revision(revision), revision);
  const [shown, pager] = usePages(value?.changes ?? [], 20);
  const isCurrent = revision >= live.outline.revision;
  return (
    <section class="card" aria-label={`Revision ${revision}`}>
      <header>
        <h2>Revision {revision}</h2>
        <span class="muted">
          {value ? dateAndTime(value.time) : !problem && "Loading…"}
          {value?.author && ` by ${value.author}`}
        </span>
        {value && isCurrent && <span class="tag">Current</span>}
        {value && !isCurrent && live.outline.role === "admin" && <RestoreButton live={live} revision={revision} />}
      </header>
      <Problem text={problem} retry={retry} />
      {value?.message && <p class="message">{value.message}</p>}
      {pager}
      {shown.map((change) => (
        <Difference key={change.key} change={change} />
      ))}
    </section>
  );
}

export function RevisionsPage({ live, subject }: PageProps) {
  const { api, outline } = live;
  const { value: revisions, problem, retry } = useLoaded(api.revisions, outline.revision);
  const [shown, pager] = usePages(revisions ?? [], 12);
  const chosen = Number(subject) || outline.revision;
  return (
    <>
      <Heading title="Revisions">Every change to the configuration, newest first. Credentials are masked.</Heading>
      <Problem text={problem} retry={retry} />
      {revisions?.length === 0 && <Empty title="No revisions yet">The first write to the Admin API makes one.</Empty>}
      {shown.length > 0 && (
        <div class="revisions">
          <nav class="card" aria-label="Revisions">
            {shown.map((entry) => (
              <a
                key={entry.revision}
                href={linkTo("revisions", entry.revision)}
                aria-current={entry.revision === chosen}
              >
                <b>{entry.revision}</b> <span>{summaryOf(entry)}</span> <small>{ago(entry.time, api.now())}</small>
                {bylineOf(entry) && <small class="byline">{bylineOf(entry)}</small>}
              </a>
            ))}
            {pager}
          </nav>
          <Detail key={chosen} live={live} revision={chosen} />
        </div>
      )}
    </>
  );
}
