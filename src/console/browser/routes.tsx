import { useMemo } from "preact/hooks";
import type { PluginOutline, RouteOutline, UpstreamOutline } from "../contract.ts";
import { byName, count } from "./format.ts";
import { Address, Empty, Heading, matching, type PageProps, Search, usePages } from "./parts.tsx";
import { linkTo } from "./place.ts";

type Upstreams = Map<string, UpstreamOutline>;

const NODES_NAMED = 2;

function Plugins({ plugins }: { plugins: PluginOutline[] }) {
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

function Target({ name, upstream }: { name: string; upstream: UpstreamOutline | undefined }) {
  if (!upstream) return <div class="mark bad">{name} does not exist</div>;
  const { title, nodes } = upstream;
  const named = nodes.slice(0, NODES_NAMED).map(({ id }) => id);
  const more = nodes.length - named.length;
  return (
    <div>
      <a href={linkTo("health", `"${name}"`)}>{title}</a>
      <small>
        {named.join(", ") || "No nodes"}
        {more > 0 && ` and ${more} more`}
      </small>
    </div>
  );
}

function Row({ route, upstreams }: { route: RouteOutline; upstreams: Upstreams }) {
  const limits = [...route.methods, ...route.hosts, ...(route.conditional ? ["further conditions"] : [])];
  return (
    <tr>
      <th scope="row">
        {route.name ?? route.id} {route.disabled && <span class="tag">Disabled</span>}
        {route.name !== undefined && <small>id {route.id}</small>}
      </th>
      <td>
        <code>{route.uris.join(", ")}</code>
        <small>{limits.join(" · ")}</small>
      </td>
      <td>{route.plugins.length > 0 && <Plugins plugins={route.plugins} />}</td>
      <td>
        {route.functions.map((node) => (
          <div key={node.id}>
            <Address node={node} />
          </div>
        ))}
        {route.upstreams.map((name) => (
          <Target key={name} name={name} upstream={upstreams.get(name)} />
        ))}
        {route.functions.length + route.upstreams.length === 0 && <span class="muted">Plugins only</span>}
      </td>
    </tr>
  );
}

function textsOf(route: RouteOutline, upstreams: Upstreams): string[] {
  const targets = route.upstreams.flatMap((key) => upstreams.get(key) ?? []);
  return [
    route.id,
    route.name ?? "",
    ...route.methods,
    ...route.hosts,
    ...route.uris,
    ...route.upstreams,
    ...route.plugins.map(({ name }) => name),
    ...route.functions.map(({ id }) => id),
    ...targets.flatMap(({ title, nodes }) => [title, ...nodes.map(({ id }) => id)]),
  ];
}

export function RoutesPage({ live: { outline }, subject, search }: PageProps) {
  const upstreams = useMemo(() => new Map(outline.upstreams.map((upstream) => [upstream.key, upstream])), [outline]);
  const routes = useMemo(() => outline.routes.toSorted((a, b) => byName(a.name ?? a.id, b.name ?? b.id)), [outline]);
  const found = useMemo(() => matching(routes, subject, (route) => textsOf(route, upstreams)), [routes, subject]);
  const [shown, pager] = usePages(found, 50, subject);
  return (
    <>
      <Heading title="Routes">
        {count(routes.length, "route")} at revision {outline.revision}
      </Heading>
      {routes.length > 0 && (
        <div class="toolbar">
          <Search label="Search routes" subject={subject} search={search} />
          {pager}
        </div>
      )}
      {outline.globalPlugins.length > 0 && (
        <p class="muted">
          On every request: <Plugins plugins={outline.globalPlugins} />
        </p>
      )}
      {routes.length === 0 ? (
        <Empty title="No routes yet">
          Every request gets 404. Add routes with <code>pulsegate sync FILE</code> or the Admin API.
        </Empty>
      ) : found.length === 0 ? (
        <Empty title="No route matches">Search by name, path, host, plugin or target.</Empty>
      ) : (
        <table class="card routes">
          <thead>
            <tr>
              <th>Route</th>
              <th>Matches</th>
              <th>Plugins</th>
              <th>Target</th>
            </tr>
          </thead>
          <tbody>
            {shown.map((route) => (
              <Row key={route.id} route={route} upstreams={upstreams} />
            ))}
          </tbody>
        </table>
      )}
    </>
  );
}
