import { emptyReply, mergeSlashes, percentDecode, withQuery } from "../../../plugin-api/helpers/index.ts";
import type { Exchange, OutgoingResponse } from "../../../plugin-api/index.ts";
import type { Config } from "./schema.ts";

const DEFAULT_CALLBACK = "/.apisix/redirect";
export const NOT_CACHED = "no-cache, no-store, max-age=0";

export const redirectTo = (location: string, status = 302): OutgoingResponse =>
  emptyReply(status, { location, "cache-control": NOT_CACHED });

export const originOf = ({ original }: Exchange): string => `${original.scheme}://${original.authority}`;

export const absolute = (exchange: Exchange, address: string): string =>
  address.startsWith("/") ? originOf(exchange) + address : address;

/** A browser reads `//other.test` and `/\other.test` as another site, so only one slash may lead. */
export const onThisSite = (path: string): string => path.replace(/^[/\\]*/, "/");

export const targetOf = ({ original }: Exchange): string => onThisSite(withQuery(original.path, original.query));

export const redirectUriOf = ({ redirect_uri: given }: Config, exchange: Exchange): string =>
  absolute(exchange, given ?? exchange.original.path.replace(/\/$/, "") + DEFAULT_CALLBACK);

/** Whether a request is for the path of `address`, as routes read paths. */
export function compilePathTest(address: string): (exchange: Exchange) => boolean {
  const path = mergeSlashes(percentDecode(new URL(address, "http://any.invalid").pathname));
  return ({ original }) => original.decodedPath === path;
}

export const compileCallbackTest = ({ redirect_uri: given }: Config): ((exchange: Exchange) => boolean) =>
  given === undefined ? ({ original }) => original.decodedPath.endsWith(DEFAULT_CALLBACK) : compilePathTest(given);

/** The best guess at where a browser was going, from its callback alone. */
export const pageAbove = ({ original: { path } }: Exchange): string =>
  onThisSite(path.endsWith(DEFAULT_CALLBACK) ? path.slice(0, -DEFAULT_CALLBACK.length) : "/");
