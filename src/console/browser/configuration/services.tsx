import { useMemo } from "preact/hooks";
import type { ServiceOutline } from "../../contract.ts";
import type { PageProps } from "../parts.tsx";
import { Listing, Plugins, Table, Targets, textsOfTargets, UsedBy, useSorted, useUpstreams } from "./listing.tsx";

export function ServicesPage(props: PageProps) {
  const { outline } = props.live;
  const upstreams = useUpstreams(outline);
  const routes = useMemo(() => Map.groupBy(outline.routes, ({ service }) => service), [outline]);
  const textsOf = ({ id, name = "", hosts, plugins, upstreams: keys }: ServiceOutline) => [
    id,
    name,
    ...hosts,
    ...plugins.map((plugin) => plugin.name),
    ...textsOfTargets(keys, upstreams),
  ];
  const row = ({ id, name, hosts, plugins, upstreams: keys }: ServiceOutline) => (
    <tr key={id}>
      <th scope="row">
        {name ?? id}
        {name !== undefined && <small>id {id}</small>}
      </th>
      <td>
        <UsedBy resource={`services/${id}`} routes={routes.get(id)?.length} />
        <small>{hosts.join(" · ")}</small>
      </td>
      <td>
        <Plugins plugins={plugins} />
      </td>
      <td>
        <Targets keys={keys} upstreams={upstreams} />
      </td>
    </tr>
  );
  return (
    <Listing
      {...{ ...props, textsOf }}
      noun="service"
      items={useSorted(outline.services, ({ id, name }) => name ?? id)}
      advice="A service holds the plugins and upstream that several routes share."
      table={(shown) => <Table columns={["Service", "Used by", "Plugins", "Target"]}>{shown.map(row)}</Table>}
    />
  );
}
