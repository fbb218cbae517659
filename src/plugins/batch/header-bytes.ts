import { Buffer } from "node:buffer";
import type { HeaderMap } from "../../http/header-map.ts";

/** What the headers take on the wire. */
export const headerBytesOf = (headers: HeaderMap): number =>
  headers.entries().reduce((sum, [name, value]) => sum + Buffer.byteLength(`${name}: ${value}\r\n`), 0);
