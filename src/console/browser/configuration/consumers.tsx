import type { ConsumerOutline } from "../../contract.ts";
import type { PageProps } from "../parts.tsx";
import { Listing, Plugins, Table, useSorted } from "./listing.tsx";

const textsOf = ({ username, description = "", group = "", plugins, credentials }: ConsumerOutline) => [
  username,
  description,
  group,
  ...plugins.map(({ name }) => name),
  ...credentials.flatMap(({ id, plugin = "" }) => [id, plugin]),
];

const row = ({ username, description, group, plugins, credentials }: ConsumerOutline) => (
  <tr key={username}>
    <th scope="row">
      {username}
      <small>{description}</small>
    </th>
    <td>{group}</td>
    <td>
      <Plugins plugins={plugins} />
    </td>
    <td>
      <Plugins plugins={credentials.map(({ id, plugin }) => ({ name: id, from: plugin, disabled: false }))} />
    </td>
  </tr>
);

export function ConsumersPage(props: PageProps) {
  return (
    <Listing
      {...{ ...props, textsOf }}
      noun="consumer"
      items={useSorted(props.live.outline.consumers, ({ username }) => username)}
      advice="A consumer is a client that an identity plugin recognises."
      table={(shown) => <Table columns={["Consumer", "Group", "Plugins", "Credentials"]}>{shown.map(row)}</Table>}
    />
  );
}
