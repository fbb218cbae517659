import { toText } from "../../http/bytes.ts";

/*
 * A frame of AWS's event streams, big-endian:
 *
 *   total length (4 bytes), headers' length (4), CRC32 so far (4), headers, body, CRC32 of all that (4)
 *
 * A header is its name's length (1), its name, its type (1) and its value.
 */

const HEADERS_START = 12;
const CHECKSUM_BYTES = 4;
export const SHORTEST_FRAME = HEADERS_START + CHECKSUM_BYTES;

const [BYTES, STRING] = [6, 7];
/** The bytes of a value, by its type. For BYTES and STRING they are a length, and that many more follow. */
const VALUE_BYTES = [0, 0, 1, 2, 4, 8, 2, 2, 8, 16];

export interface Frame {
  /** Only those that are strings. */
  headers: Map<string, string>;
  body: Uint8Array;
}

const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

function headersOf(bytes: Uint8Array): Frame["headers"] | undefined {
  const headers = new Map<string, string>();
  for (let at = 0; at < bytes.length; ) {
    const typeAt = at + 1 + (bytes[at] as number);
    const type = bytes[typeAt] ?? -1;
    const start = typeAt + 1 + (VALUE_BYTES[type] ?? Number.POSITIVE_INFINITY);
    if (start > bytes.length) return undefined;
    const end = type === BYTES || type === STRING ? start + viewOf(bytes).getUint16(typeAt + 1) : start;
    if (end > bytes.length) return undefined;
    if (type === STRING) headers.set(toText(bytes.subarray(at + 1, typeAt)), toText(bytes.subarray(start, end)));
    at = end;
  }
  return headers;
}

/** Takes a whole frame, and gives undefined if it is corrupt. */
export function decodeFrame(frame: Uint8Array, crc32: (bytes: Uint8Array) => number): Frame | undefined {
  const view = viewOf(frame);
  const isSound = (end: number) => crc32(frame.subarray(0, end)) === view.getUint32(end);
  const [bodyStart, bodyEnd] = [HEADERS_START + view.getUint32(4), frame.length - CHECKSUM_BYTES];
  if (!isSound(HEADERS_START - CHECKSUM_BYTES) || !isSound(bodyEnd) || bodyStart > bodyEnd) return undefined;
  const headers = headersOf(frame.subarray(HEADERS_START, bodyStart));
  return headers && { headers, body: frame.subarray(bodyStart, bodyEnd) };
}
