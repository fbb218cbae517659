import type { Outline, RouteOutline } from "../../contract.ts";
import { Address, type PageProps } from "../parts.tsx";
import { linkTo } from "../place.ts";
import {
  Listing,
  Plugins,
  Table,
  Targets,
  textsOfTargets,
  type Upstreams,
  useSorted,
  useUpstreams,
} from "./listing.tsx";

function Row({ route, upstreams }: { route: RouteOutline; upstreams: Upstreams }) {
  const limits = [...route.methods, ...route.hosts, ...(route.conditional ? ["further conditions"] : [])];
  return (
    <tr>
      <th scope="row">
        <a href={linkTo("route", route.id)}>{route.name ?? route.id}</a>{" "}
        {route.disabled && <span class="tag">Disabled</span>}
        {route.name !== undefined && <small>id {route.id}</small>}
      </th>
      <td>
        <code>{route.uris.join(", ")}</code>
        <small>{limits.join(" · ")}</small>
      </td>
      <td>
        <Plugins plugins={route.plugins} />
      </td>
      <td>
        {route.functions.map((node) => (
          <div key={node.id}>
            <Address node={node} />
          </div>
        ))}
        <Targets keys={route.upstreams} upstreams={upstreams} />
        {route.functions.length + route.upstreams.length === 0 && <span class="muted">Plugins only</span>}
      </td>
    </tr>
  );
}

export function RouteTable({ outline, routes }: { outline: Outline; routes: RouteOutline[] }) {
  const upstreams = useUpstreams(outline);
  return (
    <Table columns={["Route", "Matches", "Plugins", "Target"]}>
      {routes.map((route) => (
        <Row key={route.id} route={route} upstreams={upstreams} />
      ))}
    </Table>
  );
}

export function RoutesPage(props: PageProps) {
  const { outline } = props.live;
  const upstreams = useUpstreams(outline);
  const textsOf = (route: RouteOutline) => [
    route.id,
    route.name ?? "",
    route.service === undefined ? "" : `services/${route.service}`,
    ...route.methods,
    ...route.hosts,
    ...route.uris,
    ...route.plugins.map(({ name }) => name),
    ...route.functions.map(({ id }) => id),
    ...textsOfTargets(route.upstreams, upstreams),
  ];
  const note = outline.globalPlugins.length > 0 && (
    <p class="muted">
      On every request: <Plugins plugins={outline.globalPlugins} />
    </p>
  );
  return (
    <Listing
      {...{ ...props, textsOf, note }}
      noun="route"
      items={useSorted(outline.routes, ({ id, name }) => name ?? id)}
      advice="Every request gets 404."
      table={(routes) => <RouteTable outline={outline} routes={routes} />}
    />
  );
}
