import { type Assessment, checksOf, STATES, statesOf, worstStateOf } from "../health/assess.ts";
import { useFleet, useRouteCounts } from "../health/fleet.ts";
import { textsOf } from "../health/page.tsx";
import { type PageProps, Problem } from "../parts.tsx";
import { linkTo } from "../place.ts";
import { Listing, NodeNames, Table, UsedBy } from "./listing.tsx";

export function UpstreamsPage(props: PageProps) {
  const { live } = props;
  const routeCounts = useRouteCounts(live);
  const row = (upstream: Assessment) => {
    const { key, title, balancer, scheme, nodes } = upstream;
    return (
      <tr key={key}>
        <th scope="row">
          <a href={linkTo("upstream", key)}>{title}</a>
          <small>{key}</small>
        </th>
        <td>
          {balancer} over {scheme}
          <small>{checksOf(upstream)}</small>
        </td>
        <td>
          <UsedBy resource={key} routes={routeCounts.get(key)} />
        </td>
        <td>
          {live.health && nodes.length > 0 && (
            <span class={`mark ${STATES[worstStateOf(upstream)].tone}`}>{statesOf(nodes)}</span>
          )}
          <NodeNames nodes={nodes} />
        </td>
      </tr>
    );
  };
  return (
    <Listing
      {...props}
      noun="upstream"
      items={useFleet(live)}
      textsOf={(upstream) => [...textsOf(upstream), upstream.balancer, upstream.scheme]}
      advice="An upstream is a set of nodes that share traffic."
      note={<Problem text={live.problem} retry={live.refresh} />}
      table={(shown) => <Table columns={["Upstream", "Balancing", "Used by", "Nodes"]}>{shown.map(row)}</Table>}
    />
  );
}
