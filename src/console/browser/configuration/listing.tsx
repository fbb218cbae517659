import type { ComponentChildren } from "preact";
import { useMemo } from "preact/hooks";
import type { Outline, PluginOutline, UpstreamOutline } from "../../contract.ts";
import { byName, count } from "../format.ts";
import { Empty, Heading, matching, type PageProps, Search, usePages } from "../parts.tsx";
import { linkTo } from "../place.ts";

export type Upstreams = Map<string, UpstreamOutline>;

const NODES_NAMED = 2;

export const useUpstreams = (outline: Outline): Upstreams =>
  useMemo(() => new Map(outline.upstreams.map((upstream) => [upstream.key, upstream])), [outline]);

export const useSorted = <Item,>(items: Item[], nameOf: (item: Item) => string): Item[] =>
  useMemo(() => items.toSorted((a, b) => byName(nameOf(a), nameOf(b))), [items]);

export function Plugins({ plugins }: { plugins: PluginOutline[] }) {
  if (plugins.length === 0) return null;
  return (
    <span class="tags">
      {plugins.map(({ name, disabled, from }) => (
        <span key={name} class="tag">
          {disabled ? <s>{name}</s> : name}
          {disabled ? <small> off</small> : from && <small> {from}</small>}
        </span>
      ))}
    </span>
  );
}

export function NodeNames({ nodes }: Pick<UpstreamOutline, "nodes">) {
  const named = nodes.slice(0, NODES_NAMED).map(({ id }) => id);
  const more = nodes.length - named.length;
  return (
    <small>
      {named.join(", ") || "No nodes"}
      {more > 0 && ` and ${more} more`}
    </small>
  );
}

export function Targets({ keys, upstreams }: { keys: string[]; upstreams: Upstreams }) {
  return keys.map((key) => {
    const upstream = upstreams.get(key);
    return upstream ? (
      <div key={key}>
        <a href={linkTo("upstream", key)}>{upstream.title}</a>
        <NodeNames nodes={upstream.nodes} />
      </div>
    ) : (
      <div key={key} class="mark bad">
        {key} does not exist
      </div>
    );
  });
}

/** What a search can find in these upstreams. */
export const textsOfTargets = (keys: string[], upstreams: Upstreams): string[] =>
  keys.flatMap((key) => [
    key,
    upstreams.get(key)?.title ?? "",
    ...(upstreams.get(key)?.nodes.map(({ id }) => id) ?? []),
  ]);

/** A link to the routes that use the resource with this key. */
export function UsedBy({ resource, routes }: { resource: string; routes: number | undefined }) {
  if (!routes) return <span class="muted">No route</span>;
  return <a href={linkTo("routes", `"${resource}"`)}>{count(routes, "route")}</a>;
}

export function Table({ columns, children }: { columns: string[]; children: ComponentChildren }) {
  return (
    <table class="card listing">
      <thead>
        <tr>
          {columns.map((column) => (
            <th key={column}>{column}</th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}

interface ListingProps<Item> extends PageProps {
  noun: string;
  items: Item[];
  textsOf(item: Item): string[];
  /** What to say while there are none. */
  advice: string;
  /** Stands above the table. */
  note?: ComponentChildren;
  table(items: Item[]): ComponentChildren;
}

/** A page of one kind of resource, with a search. */
export function Listing<Item>({ live, subject, search, noun, items, textsOf, ...parts }: ListingProps<Item>) {
  const found = useMemo(() => matching(items, subject, textsOf), [items, subject]);
  const [shown, pager] = usePages(found, 50, subject);
  return (
    <>
      <Heading title={`${noun[0]?.toUpperCase()}${noun.slice(1)}s`}>
        {count(items.length, noun)} at revision {live.outline.revision}
      </Heading>
      {items.length > 0 && (
        <div class="toolbar">
          <Search label={`Search ${noun}s`} subject={subject} search={search} />
          {pager}
        </div>
      )}
      {parts.note}
      {items.length === 0 ? (
        <Empty title={`No ${noun}s yet`}>
          {parts.advice} Add one with <code>pulsegate sync FILE</code> or the Admin API.
        </Empty>
      ) : found.length === 0 ? (
        <Empty title={`No ${noun} matches`}>Search by anything that the table shows.</Empty>
      ) : (
        parts.table(shown)
      )}
    </>
  );
}
