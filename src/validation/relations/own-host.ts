import type { Configuration } from "../../config/configuration.ts";
import { nodesOf } from "../../config/nodes.ts";
import { keyOf, type StoredRecord } from "../../config/records.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { plainHost, withoutBrackets } from "../../http/target.ts";
import { isAddress, isPrivateHost } from "../../support/addresses.ts";
import { remember } from "../../support/bounded-map.ts";
import { calledUris } from "../warnings/reach.ts";
import type { Conflict } from "./conflict.ts";
import { type Destination, hostsOf } from "./destinations.ts";

const CURE = "so a call to it comes back to the gateway, or fails; give the origin a second DNS name, or use a binding";

interface Server {
  name: string;
  port: number;
  /** One machine has many servers under such a name, which only the port tells apart. */
  isMachine: boolean;
}

function serverAt(host: string, port: number): Server {
  const name = plainHost(withoutBrackets(host));
  return { name, port, isMachine: isAddress(name) || isPrivateHost(name) };
}

const serverOf = (url: URL) => serverAt(url.hostname, Number(url.port) || (url.protocol === "https:" ? 443 : 80));

/** Many routes share one upstream. */
const knownServers = new WeakMap<Upstream, Server[]>();
const serversOf = (upstream: Upstream) =>
  remember(knownServers, upstream, () =>
    nodesOf(upstream)
      .filter((node) => !node.function && upstream.binding === undefined)
      .map(({ host, port }) => serverAt(host, port)),
  );

/** A lone `*` says nothing of which names lead to the gateway. */
const isNamedBy = (pattern: string, { name, isMachine }: Server) =>
  !isMachine && (pattern.startsWith("*") ? pattern !== "*" && name.endsWith(pattern.slice(1)) : name === pattern);

/** Nodes and called URIs on a hostname that the gateway serves: the record's own, or that of the Admin API. */
export function loopsOf(
  record: StoredRecord,
  destinations: readonly Destination[],
  configuration: Configuration,
  adminUrl: URL | undefined,
): Conflict[] {
  const admin = adminUrl && serverOf(adminUrl);
  const served = hostsOf(record, configuration);
  const patterns = served?.hosts ?? [];
  const callers = [
    ...destinations.map(({ upstream, parties }) => ({ servers: serversOf(upstream), parties })),
    ...calledUris(record.value).map(({ url, path }) => ({
      servers: [serverOf(url)],
      parties: [{ key: keyOf(record), path }],
    })),
  ];
  return callers.flatMap(({ servers, parties }) => {
    const say = ({ name }: Server, owner: string) =>
      `${name}, which ${parties[0]?.key} calls, is the gateway's own hostname (${owner}), ${CURE}`;
    const onAdmin = servers.find(
      ({ name, port, isMachine }) => name === admin?.name && (!isMachine || port === admin.port),
    );
    if (onAdmin) return [{ parties, message: say(onAdmin, "the Admin API's") }];
    const onRoute = servers.find((server) => patterns.some((pattern) => isNamedBy(pattern, server)));
    if (!onRoute || !served) return [];
    return [{ parties: [...parties, served.party], message: say(onRoute, `a host of ${served.party.key}`) }];
  });
}
