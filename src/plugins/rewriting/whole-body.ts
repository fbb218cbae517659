import { deleteHeaders } from "../../plugin-api/helpers/index.ts";
import type { HeaderList, OutgoingResponse } from "../../plugin-api/index.ts";

/** `Request-Range` is an old name that Apache reads, and `x-ms-range` is Azure Storage's. */
const ASKS_FOR_PART = /^(?:(?:if[-_]|request[-_]|x[-_]ms[-_])?range)$/;
/** A 304 would let a client keep a copy that was never filtered, and test guesses at what a filter hides. */
const ASKS_IF_CHANGED = /^if[-_](?:none[-_]match|modified[-_]since)$/;
const BYTE_RANGE = /^bytes[ =]0-(\d+)\/(\d+)$/i;
const RANGE_OF_RECORDS = /^(?!bytes)(?:[\w-]+ )?\d+-\d+\/(?:\d+|\*)$/i;

/** A filter cannot recognise half a secret, so the node must send all of the body. A write keeps its conditions. */
export function askForWholeBody(method: string, headers: HeaderList): void {
  deleteHeaders(headers, ASKS_FOR_PART);
  if (method === "GET" || method === "HEAD") deleteHeaders(headers, ASKS_IF_CHANGED);
}

/** Some APIs answer 206 with a page of records, which is a whole document. */
const isPage = (headers: HeaderList) => RANGE_OF_RECORDS.test(headers.get("content-range") ?? "");

/** Whether the body may begin or end in the middle of the document. */
export function isFragment({ status, headers }: OutgoingResponse): boolean {
  if (status !== 206 || isPage(headers)) return false;
  const [, last, length] = BYTE_RANGE.exec(headers.get("content-range") ?? "") ?? [];
  return Number(last) + 1 !== Number(length);
}

/** For a reply whose body is not the node's: no range of the node's bytes describes it, and none can be asked for. */
export function presentAsWhole(reply: OutgoingResponse): void {
  reply.headers.delete("accept-ranges");
  if (reply.status !== 206 || isPage(reply.headers)) return;
  reply.status = 200;
  reply.headers.delete("content-range");
}
