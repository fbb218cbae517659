export const ADMIN_PREFIX = "/apisix/admin";
export const CONSOLE_PREFIX = "/apisix/console";
export const CONTROL_PREFIX = "/v1/healthcheck";
/** Users' own APIs live under /v1 too, so the control API takes these paths exactly, and for reading only. */
const CONTROL_READ = /^\/v1\/(?:server_info|schema|traffic|(?:route|service|upstream)(?:s|\/[^/]+))$/;
const CONTROL_ALIAS = /^\/v1\/(?:route|service|upstream)s\/[^/]+$/;

export function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === "/");
}

/** Takes a decoded path, so that no other spelling of a reserved one reaches a route. */
export const isReserved = (path: string): boolean => isUnder(path, ADMIN_PREFIX) || isUnder(path, CONSOLE_PREFIX);

const isRead = (method: string) => method === "GET" || method === "HEAD";

/** Not reserved: such a call is the control API's only when it carries a gateway key. */
export const isControlCall = (method: string, path: string): boolean =>
  isUnder(path, CONTROL_PREFIX) || (isRead(method) && CONTROL_READ.test(path));

/** How apisix-sdk asks for one resource. APISIX has no such path, so a route comes first, even with a gateway key. */
export const isControlAlias = (method: string, path: string): boolean => isRead(method) && CONTROL_ALIAS.test(path);
