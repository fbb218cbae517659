// As much of https://protobuf.dev/programming-guides/encoding/ as a span needs. A library would double the plugin's size.

import { Buffer } from "node:buffer";
import { toBytes } from "../../../plugin-api/helpers/index.ts";

/** Encoded bytes, which are copied together only once, by `bytesOf`. */
export type Piece = number | Uint8Array | readonly Piece[];

const WIRE = { varint: 0, fixed64: 1, delimited: 2 };

/** Every field here has a number below 16, so its tag is one byte. */
const tag = (field: number, wire: number) => (field << 3) | wire;

function varint(value: number): number[] {
  if (value >= 0 && value < 128) return [value];
  const bytes = [];
  // A negative number goes as 64 bits of two's complement.
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
  return [...bytes, Number(rest)];
}

function sizeOf(piece: Piece): number {
  if (typeof piece === "number") return 1;
  return piece instanceof Uint8Array ? piece.length : piece.reduce<number>((sum, part) => sum + sizeOf(part), 0);
}

export function bytesOf(whole: Piece): Uint8Array {
  const bytes = new Uint8Array(sizeOf(whole));
  let length = 0;
  function write(piece: Piece): void {
    if (typeof piece === "number") bytes[length++] = piece;
    else if (piece instanceof Uint8Array) {
      bytes.set(piece, length);
      length += piece.length;
    } else for (const part of piece) write(part);
  }
  write(whole);
  return bytes;
}

export const message = (field: number, ...parts: Piece[]): Piece => [
  tag(field, WIRE.delimited),
  varint(sizeOf(parts)),
  parts,
];
export const text = (field: number, value: string): Piece => message(field, toBytes(value));
export const hex = (field: number, value: string): Piece => message(field, Buffer.from(value, "hex"));
export const integer = (field: number, value: number): Piece => [tag(field, WIRE.varint), varint(value)];

/** A bigint goes as a fixed64, and a number as a double. */
export function eightBytes(field: number, value: bigint | number): Piece {
  const view = new DataView(new ArrayBuffer(8));
  if (typeof value === "bigint") view.setBigUint64(0, value, true);
  else view.setFloat64(0, value, true);
  return [tag(field, WIRE.fixed64), new Uint8Array(view.buffer)];
}

/** The integer in field 1 of the message in field 1, when each is written first. Otherwise 0. */
export function firstNestedInteger(bytes: Uint8Array): number {
  let at = 0;
  function next(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[at++] ?? 0;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
  return next() === tag(1, WIRE.delimited) && next() > 0 && next() === tag(1, WIRE.varint) ? next() : 0;
}
