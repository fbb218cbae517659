import type * as z from "zod";
import { splitAuthority, withoutBrackets } from "../http/target.ts";
import { isAddress } from "../support/addresses.ts";
import { awsEndpoint, scopeOf } from "./aws-scope.ts";
import type { FUNCTION_SCHEMAS, FunctionKind } from "./schemas/functions.ts";

export type NodeFunction = { [Kind in FunctionKind]?: z.input<(typeof FUNCTION_SCHEMAS)[Kind]> };

/** Not taken from the upstream's schema, since that schema's checks use this file. */
interface ListedNode {
  host?: string;
  port?: number;
  weight: number;
  priority?: number;
  function?: NodeFunction;
}

interface WrittenNodes {
  nodes: Record<string, number> | ListedNode[];
  scheme?: string;
}

/** A node in one form, whichever way it was written. */
export interface UpstreamNode {
  /** `host:port`, or a function's URI without its query. Weight is no part of it, so health outlives an edit. */
  id: string;
  host: string;
  port: number;
  weight: number;
  priority: number;
  function?: NodeFunction;
}

const DNS_NAME = /^(?=.{1,253}$)(?:[\w-]{1,63}\.)*(?!(?:\d+|0x[0-9a-f]*)\.?$)[\w-]{1,63}\.?$/i;

export const isNodeHost = (host: string): boolean => DNS_NAME.test(host) || isAddress(withoutBrackets(host));

export function splitNodeAddress(text: string): { host: string; port?: number } | undefined {
  const { host, port } = splitAuthority(text);
  if (!isNodeHost(host) || (host.includes(":") && !host.startsWith("["))) return undefined;
  if (port === undefined) return { host };
  return /^[1-9]\d{0,4}$/.test(port) && Number(port) <= 65535 ? { host, port: Number(port) } : undefined;
}

/** Of the characters that OpenWhisk allows in a name, only the space needs escaping. */
export function actionUri(action: NonNullable<NodeFunction["openwhisk"]>): string {
  const names = [action.namespace, "actions", action.package, action.action].filter((name) => name !== undefined);
  return `${action.api_host.replace(/\/+$/, "")}/api/v1/namespaces/${names.map((name) => name.replaceAll(" ", "%20")).join("/")}`;
}

/** A Lambda has the same id whether or not it streams. */
export function functionId(kinds: NodeFunction): string {
  if (kinds.openwhisk?.api_host) return actionUri(kinds.openwhisk);
  const lambda = kinds["aws-lambda"];
  const uri = (lambda ?? kinds["azure-functions"] ?? kinds.openfunction)?.function_uri?.split("?", 1)[0];
  if (!lambda?.invoke) return uri ?? "";
  const { function_name: name, qualifier } = lambda.invoke;
  const endpoint = uri?.replace(/\/$/, "") ?? awsEndpoint("lambda", scopeOf(lambda).region);
  return `${endpoint}/2015-03-31/functions/${qualifier ? `${name}:${qualifier}` : name}/invocations`;
}

function normalize(listed: ListedNode, defaultPort: number): UpstreamNode {
  const { weight, priority = 0 } = listed;
  if (listed.function) {
    const id = functionId(listed.function);
    const url = URL.parse(id);
    const port = Number(url?.port) || (url?.protocol === "http:" ? 80 : 443);
    return { id, host: withoutBrackets(url?.hostname || id), port, weight, priority, function: listed.function };
  }
  const host = withoutBrackets(listed.host ?? "").toLowerCase();
  const port = listed.port ?? defaultPort;
  return { id: `${host.includes(":") ? `[${host}]` : host}:${port}`, host, port, weight, priority };
}

export function nodesOf({ nodes, scheme }: WrittenNodes): UpstreamNode[] {
  const listed: ListedNode[] = Array.isArray(nodes)
    ? nodes
    : Object.entries(nodes).map(([address, weight]) => ({ host: address, ...splitNodeAddress(address), weight }));
  return listed.map((node) => normalize(node, scheme === "https" ? 443 : 80));
}
