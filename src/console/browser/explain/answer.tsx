import type { ComponentChildren } from "preact";
import type { ExplainedPlugin, Explanation } from "../../../admin/explain/explanation.ts";
import { count } from "../format.ts";
import type { Live } from "../live.ts";
import type { Tone } from "../parts.tsx";
import { linkTo, linkToNode } from "../place.ts";

const PLUGIN_STATES: Record<ExplainedPlugin["state"], { tone: Tone; text: string }> = {
  runs: { tone: "good", text: "runs" },
  conditional: { tone: "held", text: "runs if its filter holds when the request is served" },
  filtered: { tone: "quiet", text: "skipped by its filter" },
  disabled: { tone: "quiet", text: "switched off" },
  unavailable: { tone: "bad", text: "cannot run, and answers 503" },
};

function Part({ title, note, children }: { title: string; note?: ComponentChildren; children?: ComponentChildren }) {
  return (
    <section class="card steps" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span class="muted">{note}</span>
      </header>
      <ol>{children}</ol>
    </section>
  );
}

function Outcome({ request, route, refusal }: Explanation) {
  return (
    <p class={`notice outcome ${refusal ? "bad" : "good"}`} role="status">
      <span class="mark">
        <code>
          {request.method} {request.url}
        </code>{" "}
        {route ? (
          <>
            takes the route <a href={linkTo("route", route.id)}>{route.name ?? route.id}</a>, by{" "}
            <code>{route.uri}</code>.
          </>
        ) : (
          "takes no route."
        )}
        {refusal && ` The gateway answers ${refusal.status} with “${refusal.message}”.`}
      </span>
    </p>
  );
}

export function Answer({ live, explanation }: { live: Live; explanation: Explanation }) {
  const { route, candidates, more_candidates: more, plugins, upstream } = explanation;
  const functions = live.outline.routes.find(({ id }) => id === route?.id)?.functions ?? [];
  const elsewhere = upstream?.alternatives_from.join(" or ");
  return (
    <>
      <Outcome {...explanation} />
      {candidates.length > 0 && (
        <Part title="Routes that lost" note={more > 0 && `${count(more, "more route")} not listed`}>
          {candidates.map(({ id, uri, detail }) => (
            <li key={id}>
              <a href={linkTo("route", id)}>{id}</a>
              <code>{uri}</code>
              <span>{detail}</span>
            </li>
          ))}
        </Part>
      )}
      {(route || plugins.length > 0) && (
        <Part title="Plugins" note={plugins.length > 0 ? "In the order in which they first act" : "None"}>
          {plugins.map(({ name, source, priority, phases, state }) => (
            <li key={`${source} ${name}`}>
              <b>{name}</b>
              <span>{source}</span>
              <span class={`mark ${PLUGIN_STATES[state].tone}`}>
                {PLUGIN_STATES[state].text} <small>{[...phases, `priority ${priority}`].join(" · ")}</small>
              </span>
            </li>
          ))}
        </Part>
      )}
      {upstream && (
        <Part
          title="Upstream"
          note={
            <>
              <a href={linkTo("upstream", upstream.source)}>{upstream.source}</a> · {upstream.type} over{" "}
              {upstream.scheme}
              {elsewhere && ` · ${elsewhere} may choose another`}
            </>
          }
        >
          {upstream.nodes.map((node) => (
            <li key={node}>
              <a class="whole" href={linkToNode(upstream.source, node)}>
                <code>{node}</code>
              </a>
            </li>
          ))}
        </Part>
      )}
      {route && !upstream && (
        <Part
          title="Upstream"
          note={`None: ${functions.length > 0 ? `a plugin calls ${functions.map(({ id }) => id).join(", ")}` : "a plugin must answer"}`}
        />
      )}
    </>
  );
}
