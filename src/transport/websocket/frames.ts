import { Buffer } from "node:buffer";
import { joinChunks } from "../../http/bytes.ts";
import type { NextChunk } from "../../http/chunks.ts";
import { ByteCollector } from "../../http/collector.ts";
import type { RequestMemory } from "../../http/request-memory.ts";

// The client's half of RFC 6455, section 5, with no extensions.

export const OPCODE = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
export const CLOSE = {
  goingAway: 1001,
  protocolError: 1002,
  noCode: 1005,
  abnormal: 1006,
  badText: 1007,
  tooBig: 1009,
  failed: 1011,
  tryLater: 1013,
} as const;

const OPCODES: readonly number[] = Object.values(OPCODE);
const FINAL = 0x80;
const RESERVED = 0x70;
const MASKED = 0x80;
const LONGEST_CONTROL = 125;
const LENGTH_IN_16_BITS = 126;
const LENGTH_IN_64_BITS = 127;
/** As for the runtime's own WebSockets. */
const LARGEST_MESSAGE = 32 * 1024 * 1024;

/** Ends a WebSocket with a close code. The message is the reason, which the client sees. */
export class SocketFault extends Error {
  readonly code: number;

  constructor(code: number, reason: string) {
    super(reason);
    this.code = code;
  }
}

export const outOfMemory = (): SocketFault => new SocketFault(CLOSE.tryLater, "the gateway has no memory free");
const malformed = () => new SocketFault(CLOSE.protocolError, "the upstream sent a malformed frame");

export interface Message {
  opcode: number;
  payload: Uint8Array;
}

/** A whole message in one frame, masked as a client's must be. */
export function encodeFrame({ opcode, payload }: Message): Uint8Array {
  const { length } = payload;
  const lengthBytes = length < LENGTH_IN_16_BITS ? 0 : length <= 0xffff ? 2 : 8;
  const start = 2 + lengthBytes + 4;
  const frame = Buffer.alloc(start + length);
  frame[0] = FINAL | opcode;
  frame[1] = MASKED | (lengthBytes === 0 ? length : lengthBytes === 2 ? LENGTH_IN_16_BITS : LENGTH_IN_64_BITS);
  if (lengthBytes === 2) frame.writeUInt16BE(length, 2);
  if (lengthBytes === 8) frame.writeUInt32BE(length, 6);
  const mask = crypto.getRandomValues(new Uint8Array(4));
  frame.set(mask, start - 4);
  for (let index = 0; index < length; index++)
    frame[start + index] = (payload[index] as number) ^ (mask[index & 3] as number);
  return frame;
}

/** Reads a server's frames, and joins the fragments of each message. */
export class MessageReader {
  readonly #next: NextChunk;
  readonly #memory: RequestMemory;
  #unread: Uint8Array;
  #partial: { opcode: number; collector: ByteCollector } | undefined;

  constructor(start: Uint8Array, next: NextChunk, memory: RequestMemory) {
    this.#unread = start;
    this.#next = next;
    this.#memory = memory;
  }

  /** The next message or control frame. Throws when the connection ends. */
  async read(): Promise<Message> {
    for (;;) {
      const { opcode, isFinal, length } = await this.#readHeader();
      if (opcode >= OPCODE.close) {
        if (!isFinal || length > LONGEST_CONTROL) throw malformed();
        return { opcode, payload: await this.#exactly(length) };
      }
      if ((opcode === OPCODE.continuation) !== (this.#partial !== undefined)) throw malformed();
      this.#partial ??= { opcode, collector: new ByteCollector(this.#memory) };
      const { collector, opcode: kind } = this.#partial;
      const total = collector.bytes.length + length;
      if (total > LARGEST_MESSAGE) throw new SocketFault(CLOSE.tooBig, "the upstream's message is too large");
      while (collector.bytes.length < total) {
        const piece = await this.#upTo(total - collector.bytes.length);
        if (!collector.add(piece, isFinal ? total : LARGEST_MESSAGE)) throw outOfMemory();
      }
      if (!isFinal) continue;
      this.#partial = undefined;
      this.#memory.release(collector);
      return { opcode: kind, payload: collector.bytes };
    }
  }

  async #readHeader() {
    const [first = 0, second = 0] = await this.#exactly(2);
    const opcode = first & 0x0f;
    if (first & RESERVED || second & MASKED || !OPCODES.includes(opcode)) throw malformed();
    const extended = await this.#exactly(second === LENGTH_IN_64_BITS ? 8 : second === LENGTH_IN_16_BITS ? 2 : 0);
    const length = extended.length === 0 ? second : extended.reduce((sum, byte) => sum * 256 + byte, 0);
    return { opcode, isFinal: (first & FINAL) !== 0, length };
  }

  async #exactly(count: number): Promise<Uint8Array> {
    const pieces: Uint8Array[] = [];
    for (let missing = count; missing > 0; ) {
      const piece = await this.#upTo(missing);
      pieces.push(piece);
      missing -= piece.length;
    }
    return joinChunks(pieces);
  }

  async #upTo(count: number): Promise<Uint8Array> {
    const bytes = this.#unread.length > 0 ? this.#unread : await this.#next();
    if (!bytes) throw new Error("the connection closed");
    this.#unread = bytes.subarray(count);
    return bytes.subarray(0, count);
  }
}
