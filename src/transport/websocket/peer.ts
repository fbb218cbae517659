import type { RequestMemory } from "../../http/request-memory.ts";
import { sleep } from "../../support/waiting.ts";
import { CLOSE, outOfMemory, SocketFault } from "./frames.ts";

/** A backlog is counted from the first size, and makes the other side wait from the second. */
const COUNTED_BACKLOG = 16 * 1024;
const FULL_BACKLOG = 256 * 1024;
const LONGEST_POLL = 250;
const LONGEST_STALL = 60_000;

export type Data = string | Uint8Array;

export interface PeerEvents {
  /** Settles when the other side is ready for more. */
  message(data: Data): Promise<void>;
  /** The code is `CLOSE.abnormal` when the connection broke. */
  closed(code: number, reason: string): void;
  failed(error: unknown): void;
}

/** One side of a relayed WebSocket. */
export interface Peer {
  start(events: PeerEvents): void;
  /** Settles once there is room for more. What waits to leave is held in the relay's memory. */
  send(data: Data): Promise<void>;
  /** Settles once the close has left, and never rejects. It does nothing the second time. */
  close(code: number, reason: string): Promise<void>;
}

/** One of the runtime's own WebSockets. It cannot be told to stop receiving. */
export class RuntimePeer implements Peer {
  readonly #socket: WebSocket;
  readonly #memory: RequestMemory;
  #draining: Promise<void> | undefined;
  #onFailure: PeerEvents["failed"] | undefined;
  #isClosed = false;

  constructor(socket: WebSocket, memory: RequestMemory) {
    this.#socket = socket;
    this.#memory = memory;
  }

  start({ message, closed, failed }: PeerEvents): void {
    const socket = this.#socket;
    this.#onFailure = failed;
    socket.binaryType = "arraybuffer";
    // Half open, so that the answer to a close is the other side's and not the runtime's.
    socket.accept({ allowHalfOpen: true });
    socket.addEventListener("message", ({ data }) => {
      message(typeof data === "string" ? data : new Uint8Array(data)).catch(failed);
    });
    socket.addEventListener("close", ({ code, reason }) => closed(code, reason));
    socket.addEventListener("error", () => closed(CLOSE.abnormal, ""));
  }

  async send(data: Data): Promise<void> {
    if (this.#isClosed) return;
    const backlog = this.#socket.bufferedAmount + data.length;
    if (backlog <= COUNTED_BACKLOG) return this.#socket.send(data);
    if (!this.#memory.tryHold(this, backlog)) throw outOfMemory();
    this.#socket.send(data);
    this.#draining ??= this.#drain().catch(this.#onFailure);
    if (backlog > FULL_BACKLOG) await this.#draining;
  }

  async close(code: number, reason: string): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      if (code === CLOSE.noCode) this.#socket.close();
      else this.#socket.close(code, reason);
    } catch {
      // The connection has broken already.
    }
  }

  /** Polls, as the runtime has no event for a send buffer that has emptied. */
  async #drain(): Promise<void> {
    let [backlog, stalledFor] = [Number.POSITIVE_INFINITY, 0];
    while (backlog > COUNTED_BACKLOG && !this.#isClosed) {
      if (stalledFor > LONGEST_STALL) throw new SocketFault(CLOSE.failed, "one side has stopped reading");
      const pause = Math.min(1 + stalledFor, LONGEST_POLL);
      await sleep(pause);
      const left = this.#socket.bufferedAmount;
      stalledFor = left < backlog ? 0 : stalledFor + pause;
      backlog = left;
    }
    this.#memory.release(this);
    this.#draining = undefined;
  }
}
