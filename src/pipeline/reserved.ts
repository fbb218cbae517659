export const ADMIN_PREFIX = "/apisix/admin";
export const CONSOLE_PREFIX = "/apisix/console";
/** Not reserved: it is the control API only for a request that carries a gateway key. */
export const CONTROL_PREFIX = "/v1/healthcheck";

export function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === "/");
}

/** Takes a decoded path, so that no other spelling of a reserved one reaches a route. */
export const isReserved = (path: string): boolean => isUnder(path, ADMIN_PREFIX) || isUnder(path, CONSOLE_PREFIX);
