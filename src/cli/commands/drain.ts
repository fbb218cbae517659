import { nodesOf } from "../../config/nodes.ts";
import { keyOf } from "../../config/records.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { isObject, type JsonObject } from "../../support/json.ts";
import { suggestName } from "../../support/near-name.ts";
import { listResources } from "../../validation/document.ts";
import { CommandError } from "../command-error.ts";
import { Client } from "../gateway/client.ts";
import type { CheckedNode, Checker } from "../gateway/replies.ts";
import type { Invocation, Run } from "../invocation.ts";
import { UNCHANGED } from "../terminal.ts";

const NEEDS_CHECKS =
  'only an upstream with checks can drain a node. Give it "checks: {passive: {}}", or remove the node';

/** A node in one upstream. */
interface Place {
  upstream: string;
  node: CheckedNode;
  peers: CheckedNode[];
}

interface Wanted {
  upstream: string | undefined;
  node: string;
}

const nameOf = ({ name }: Checker) => name.replace("/apisix/", "");

const isUpstream = (name: string, { upstream }: Wanted) =>
  upstream === undefined || [name, `/apisix/${name}`, name.slice(name.indexOf("/") + 1)].includes(upstream);

/** The port may be left out. */
const isNode = (id: string, { node }: Wanted) =>
  id === node || [id, id.replace(/:\d+$/, "")].includes(node.toLowerCase());

/** Upstreams stand at any depth: in a route, a service or a plugin's configuration. */
function upstreamsIn(value: unknown): Upstream[] {
  if (typeof value !== "object" || value === null) return [];
  const isOne = isObject(value) && typeof value.nodes === "object" && value.nodes !== null;
  return isOne
    ? [value as Upstream]
    : Object.entries(value).flatMap(([key, item]) => (key === "labels" ? [] : upstreamsIn(item)));
}

function uncheckedHolders(document: JsonObject, wanted: Wanted): string[] {
  const holds = (upstream: Upstream) => !upstream.checks && nodesOf(upstream).some(({ id }) => isNode(id, wanted));
  return listResources(document)
    .resources.filter((resource) => isUpstream(keyOf(resource), wanted) && upstreamsIn(resource.value).some(holds))
    .map(keyOf);
}

function placesOf(checkers: Checker[], wanted: Wanted): Place[] {
  const places = checkers
    .filter((checker) => isUpstream(nameOf(checker), wanted))
    .flatMap((checker) => {
      if (checker.error_msg) throw new CommandError(`${nameOf(checker)}: ${checker.error_msg}. ${UNCHANGED}`);
      const named = checker.nodes.filter(({ id }) => isNode(id, wanted));
      return named.map((node) => ({
        upstream: nameOf(checker),
        node,
        peers: checker.nodes.filter((peer) => peer !== node),
      }));
    });
  const ids = [...new Set(places.map(({ node }) => node.id))];
  if (ids.length > 1) throw new CommandError(`${wanted.node} could be ${ids.join(" or ")}. Name one.`);
  return places;
}

function notFound(checkers: Checker[], wanted: Wanted): CommandError {
  const named = checkers.filter((checker) => isUpstream(nameOf(checker), wanted));
  const ids = named.flatMap(({ nodes }) => nodes.map(({ id }) => id));
  const problem =
    wanted.upstream !== undefined && named.length === 0
      ? `No upstream with checks is named ${wanted.upstream}`
      : `There is no checked node ${wanted.node}${wanted.upstream ? ` in ${wanted.upstream}` : ""}${suggestName(wanted.node, ids)}`;
  return new CommandError(`${problem}\n"pulsegate status" lists them.`);
}

async function find(invocation: Invocation) {
  const [node = "", upstream] = invocation.operands.toReversed();
  const wanted = { upstream, node };
  const client = new Client(invocation);
  const checkers = await client.health();
  return { client, wanted, checkers, places: placesOf(checkers, wanted) };
}

const takesRequests = ({ status, override }: CheckedNode) => (override ?? status.replace("mostly_", "")) === "healthy";

export const drain: Run = async (invocation) => {
  const { flags, terminal } = invocation;
  const { client, wanted, checkers, places } = await find(invocation);
  const unchecked = uncheckedHolders((await client.configuration({ encrypted: true })).document, wanted);
  const stillUsed = `${wanted.node} keeps its requests from ${unchecked.join(", ")}: ${NEEDS_CHECKS}.`;
  if (places.length === 0) throw unchecked.length > 0 ? new CommandError(stillUsed) : notFound(checkers, wanted);

  const emptied = places.filter(({ node, peers }) => takesRequests(node) && !peers.some(takesRequests));
  for (const { upstream } of emptied) terminal.warn(`warning: this leaves ${upstream} with no node in service`);
  if (emptied.length > 0 && terminal.isAttended && !flags.yes && !(await terminal.confirm("Drain it all the same?"))) {
    terminal.warn(UNCHANGED);
    return 1;
  }
  for (const { upstream, node } of places) {
    await client.override(upstream, node.id, "unhealthy");
    terminal.print(`${node.id} is drained in ${upstream}. To undo: pulsegate undrain ${upstream} ${node.id}`);
  }
  if (unchecked.length > 0) terminal.warn(stillUsed);
  return unchecked.length > 0 ? 1 : 0;
};

export const undrain: Run = async (invocation) => {
  const { client, wanted, checkers, places } = await find(invocation);
  if (places.length === 0) throw notFound(checkers, wanted);
  for (const { upstream, node } of places) {
    const isDrained = node.override === "unhealthy";
    if (isDrained) await client.override(upstream, node.id, null);
    invocation.terminal.print(
      `${node.id} ${isDrained ? "is back under the checks of" : "was not drained in"} ${upstream}.`,
    );
  }
  return 0;
};
