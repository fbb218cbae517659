import { crc32 } from "node:zlib";
import { EventStreamCodec, Int64 } from "@smithy/eventstream-codec";
import { expect, test } from "vitest";
import { decodeFrame } from "../../src/functions/aws/frame-format.ts";
import { toBytes, toText } from "../../src/http/bytes.ts";

const encode = (headers) => new EventStreamCodec(toText, toBytes).encode({ headers, body: toBytes("body") });

const FRAME = encode({
  yes: { type: "boolean", value: true },
  no: { type: "boolean", value: false },
  byte: { type: "byte", value: 7 },
  short: { type: "short", value: 7 },
  integer: { type: "integer", value: 7 },
  long: { type: "long", value: Int64.fromNumber(7) },
  binary: { type: "binary", value: toBytes("bytes") },
  timestamp: { type: "timestamp", value: new Date(0) },
  uuid: { type: "uuid", value: "01020304-0506-0708-090a-0b0c0d0e0f10" },
  ":event-type": { type: "string", value: "Größe" },
});

test("a frame from AWS's encoder gives its text headers and its body, whatever other headers it has", () => {
  expect(decodeFrame(FRAME, crc32)).toEqual({ headers: new Map([[":event-type", "Größe"]]), body: toBytes("body") });
});

test("a frame with any one byte changed is corrupt", () => {
  const decoded = [...FRAME].map((byte, at) => decodeFrame(FRAME.with(at, byte ^ 1), crc32));
  expect(decoded.filter(Boolean)).toEqual([]);
});

test.each([
  ["headers that run past the frame", 7, 99],
  ["a name that runs past the headers", 12, 99],
  ["an unknown type", 14, 10],
  ["a value that runs past the headers", 16, 2],
])("a frame with sound checksums and %s is corrupt", (_, at, byte) => {
  const frame = Buffer.from(encode({ a: { type: "string", value: "b" } }).with(at, byte));
  for (const end of [8, frame.length - 4]) frame.writeUInt32BE(crc32(frame.subarray(0, end)), end);
  expect(decodeFrame(frame, crc32)).toBeUndefined();
});
