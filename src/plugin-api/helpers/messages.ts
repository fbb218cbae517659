import { HeaderMap, plainSpelling } from "../../http/header-map.ts";
import { jsonReply, replaceBody as replaceReplyBody } from "../../http/reply.ts";
import type { HeaderList, OutgoingResponse } from "../messages.ts";

export const newHeaders = (values: Record<string, string> = {}): HeaderList => HeaderMap.of(values);

/** `pattern` is tested against names in their plain spelling. */
export function deleteHeaders(headers: HeaderList, pattern: RegExp): void {
  for (const [name] of headers.entries()) if (pattern.test(plainSpelling(name))) headers.delete(name);
}

/** Ends X-Forwarded-For with the client, unless it does already, as Cloudflare's edge may have seen to. */
export function addClientToChain(headers: HeaderList, clientAddress: string): void {
  const chain = headers.get("x-forwarded-for");
  if (chain?.slice(chain.lastIndexOf(",") + 1).trim() !== clientAddress)
    headers.append("x-forwarded-for", clientAddress);
}

/** A credential without the word that may stand before it. */
export const withoutBearer = (presented: string): string => presented.replace(/^bearer +/i, "");

/** APISIX's authentication and restriction plugins explain themselves under `message`, not `error_msg`. */
export const refusal = (status: number, message: string): OutgoingResponse => jsonReply(status, { message });

/** For a response that the gateway or these helpers made: puts in a new body, and drops the headers about the old one. */
export const replaceBody = replaceReplyBody as (response: OutgoingResponse, body: Uint8Array) => void;
