import { Buffer } from "node:buffer";
import { ignoreRejection, toBytes, toExactText } from "../../http/bytes.ts";
import type { NextChunk } from "../../http/chunks.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import { withDeadline } from "../../support/waiting.ts";
import { CLOSE, encodeFrame, type Message, MessageReader, OPCODE, outOfMemory, SocketFault } from "./frames.ts";
import type { Data, Peer, PeerEvents } from "./peer.ts";

/** A write that waits costs about this much beside its bytes. */
const WRITE_OVERHEAD = 512;

/** A TCP connection whose node has agreed to speak WebSocket. */
export interface UpgradedConnection {
  /** What arrived behind the reply's head. */
  start: Uint8Array;
  next: NextChunk;
  writer: WritableStreamDefaultWriter<Uint8Array>;
  sendTimeout: number;
}

function textOf(payload: Uint8Array): string {
  const text = toExactText(payload);
  if (text === undefined) throw new SocketFault(CLOSE.badText, "the upstream's text is not UTF-8");
  return text;
}

/** RFC 6455, section 7.4. */
const isSendable = (code: number) =>
  (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);

function readClose(payload: Uint8Array): [code: number, reason: string] {
  if (payload.length === 0) return [CLOSE.noCode, ""];
  const code = payload.length >= 2 ? Buffer.from(payload).readUInt16BE() : 0;
  if (!isSendable(code)) throw new SocketFault(CLOSE.protocolError, "the upstream sent a bad close code");
  return [code, textOf(payload.subarray(2))];
}

/** A node's side of a WebSocket, in frames on a TCP socket. */
export class SocketPeer implements Peer {
  readonly #connection: UpgradedConnection;
  readonly #memory: RequestMemory;
  #lastWrite: Promise<void> = Promise.resolve();
  #isClosed = false;

  constructor(connection: UpgradedConnection, memory: RequestMemory) {
    this.#connection = connection;
    this.#memory = memory;
  }

  start(events: PeerEvents): void {
    this.#receive(events).catch(events.failed);
  }

  send(data: Data): Promise<void> {
    return typeof data === "string"
      ? this.#write({ opcode: OPCODE.text, payload: toBytes(data) })
      : this.#write({ opcode: OPCODE.binary, payload: data });
  }

  close(code: number, reason: string): Promise<void> {
    const payload = Buffer.from(code === CLOSE.noCode ? [] : [code >> 8, code & 0xff, ...toBytes(reason)]);
    ignoreRejection(this.#write({ opcode: OPCODE.close, payload }));
    this.#isClosed = true;
    return this.#lastWrite.catch(() => {});
  }

  async #receive({ message, closed }: PeerEvents): Promise<void> {
    const reader = new MessageReader(this.#connection.start, this.#connection.next, this.#memory);
    for (;;) {
      const { opcode, payload } = await reader.read();
      if (opcode === OPCODE.close) return closed(...readClose(payload));
      if (opcode === OPCODE.ping) await this.#write({ opcode: OPCODE.pong, payload });
      else if (opcode !== OPCODE.pong) await message(opcode === OPCODE.text ? textOf(payload) : payload);
    }
  }

  /** Each write is timed from its own turn, so that only a node that stops reading runs out of time. */
  #write(message: Message): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    const { writer, sendTimeout } = this.#connection;
    const frame = encodeFrame(message);
    if (!this.#memory.tryHold(frame, frame.length + WRITE_OVERHEAD)) return Promise.reject(outOfMemory());
    this.#lastWrite = this.#lastWrite
      .then(() => withDeadline(writer.write(frame), sendTimeout))
      .finally(() => this.#memory.release(frame));
    return this.#lastWrite;
  }
}
