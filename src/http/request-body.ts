import { withDeadline } from "../support/waiting.ts";
import { chunksOf, isRuntimeStream, type NextChunk, SLICE } from "./chunks.ts";
import { ByteCollector } from "./collector.ts";
import { GatewayError } from "./gateway-error.ts";
import { noRoom, RequestMemory } from "./request-memory.ts";

export const CLIENT_IDLE_LIMIT = 60_000;
/** An isolate has 128 MB for all its requests, and a body is copied again when it is sent. Lambda takes 6 MB. */
export const LARGEST_HELD_BODY = 16 * 1024 * 1024;

export const tooLargeToHold = (): GatewayError =>
  new GatewayError(413, `the request body is larger than the ${LARGEST_HELD_BODY} bytes that can be held`);

/** For a body over a plugin's `max_req_body_size`. */
export const overMaxBodySize = (limit: number, status = 413): GatewayError =>
  new GatewayError(status, `the request body is larger than max_req_body_size (${limit} bytes)`);

/** A body that is passed on as it arrives, and so can be sent once. */
export interface StreamedBody {
  length: number | undefined;
  /** The next chunk, or undefined at the end. Throws a GatewayError when the client is at fault. */
  next(): Promise<Uint8Array | undefined>;
  /** The client's own stream in place of `next`, if nothing has read it and nothing needs to. */
  handOver?(): ReadableStream<Uint8Array> | undefined;
}

/** Is shown each piece of a body, until it returns false. */
type Watcher = (chunk: Uint8Array, isLast: boolean) => boolean;

/** The client's body. Whatever is read to look at it is kept, so it still reaches the node whole. */
export class RequestBody {
  readonly #stream: ReadableStream<Uint8Array> | null;
  readonly declaredLength: number | undefined;
  /** All that this request holds draws on it, in either direction. */
  readonly memory: RequestMemory;
  #next: NextChunk | undefined;
  #held: ByteCollector | undefined;
  /** The chunk that follows `#held`, for which there was no room. */
  #overflow: Uint8Array | undefined;
  #received = 0;
  #ended: boolean;
  #maxSize = Number.POSITIVE_INFINITY;
  #spent = false;
  #watchers: Watcher[] | undefined;

  constructor(
    stream: ReadableStream<Uint8Array> | null,
    declaredLength: number | undefined,
    memory = RequestMemory.unmetered(),
  ) {
    this.#stream = stream;
    this.memory = memory;
    this.declaredLength = declaredLength;
    this.#ended = stream === null || declaredLength === 0;
  }

  static of(bytes: Uint8Array, memory?: RequestMemory): RequestBody {
    const body = new RequestBody(null, bytes.length, memory);
    if (!body.#hold(bytes, bytes.length)) throw noRoom();
    body.#received = bytes.length;
    return body;
  }

  /** True once the whole body is in memory, as is an absent one. */
  get isHeld(): boolean {
    return this.#ended && !this.#spent && !this.#overflow;
  }

  /** True until the client has sent the last byte. */
  get isArriving(): boolean {
    return !this.#ended;
  }

  /** True once part of the body has been passed on and forgotten. */
  get isSpent(): boolean {
    return this.#spent;
  }

  /** True when the runtime carries the body, and nothing is known of its progress. */
  get isHandedOver(): boolean {
    return this.#spent && !this.#next;
  }

  /** Bytes read from the client so far. */
  get received(): number {
    return this.#received;
  }

  /** Refuses the body with 413 as soon as it is known to be longer than `maxSize`. */
  restrictTo(maxSize: number): void {
    this.#maxSize = Math.min(this.#maxSize, maxSize);
    this.#checkSize(this.declaredLength ?? this.#received);
  }

  /** The whole body, or undefined when it is longer than `limit`. With no memory for it, the request gets 503. */
  async read(limit: number): Promise<Uint8Array | undefined> {
    if (this.#spent || (this.declaredLength ?? 0) > limit) return undefined;
    const hadRoom = await this.#fill(limit);
    if (this.#received > limit) return undefined;
    if (!hadRoom) throw noRoom();
    return this.#whole();
  }

  /** Holds a body of up to `limit` bytes, so that it can be sent again. `isHeld` then says whether there was room. */
  async holdIfRoom(limit: number): Promise<void> {
    if (!this.#spent && (this.declaredLength ?? 0) <= limit) await this.#fill(limit);
  }

  /** Like `read`, for a `limit` that may be more than an isolate can hold. A body that is gets 413. */
  async readIfItFits(limit: number): Promise<Uint8Array | undefined> {
    const bytes = await this.read(Math.min(limit, LARGEST_HELD_BODY));
    if (bytes || (this.declaredLength ?? this.#received) > limit) return bytes;
    throw tooLargeToHold();
  }

  /** A copy of some bytes from `offset` on, as soon as there are any, or undefined at the end. All is held meanwhile. */
  async readFrom(offset: number): Promise<Uint8Array | undefined> {
    if (this.#spent) throw new Error("the request body has been sent on, and was not kept");
    if (Math.max(offset, this.declaredLength ?? 0) > LARGEST_HELD_BODY) throw tooLargeToHold();
    if (!(await this.#fill(offset, LARGEST_HELD_BODY))) throw noRoom();
    const piece = this.#whole().subarray(offset, offset + SLICE);
    return piece.length > 0 ? new Uint8Array(piece) : undefined;
  }

  /** Shows `watcher` what is held, and then the rest as something else reads it. The body must not be spent. */
  watch(watcher: Watcher): void {
    const wantsMore = watcher(this.#whole(), this.isHeld) && (!this.#overflow || watcher(this.#overflow, this.#ended));
    if (wantsMore && !this.#ended) this.#watchers = [...(this.#watchers ?? []), watcher];
  }

  /** The body as a transport takes it. */
  outbound(): Uint8Array | StreamedBody | null {
    if (this.isHeld) return this.#received === 0 ? null : this.#whole();
    let sending: ByteCollector | undefined;
    return {
      length: this.declaredLength,
      handOver: () => this.#handOver(),
      next: async () => {
        this.#spent = true;
        if (sending) this.memory.release(sending);
        sending = this.#held;
        this.#held = undefined;
        if (sending?.bytes.length) return sending.bytes;
        return this.#takeOverflow() ?? (this.#ended ? undefined : this.#receive());
      },
    };
  }

  /** A short body is cheap to watch, and one of unknown length must be, for its end starts the wait for the reply. */
  #handOver(): ReadableStream<Uint8Array> | undefined {
    const stream = this.#stream;
    if (this.#watchers) return undefined;
    if (!stream || this.#next || (this.declaredLength ?? 0) <= SLICE || !isRuntimeStream(stream)) return undefined;
    this.#spent = true;
    return stream;
  }

  /** Reads until the body has ended or passed `limit`. False when memory has no room for that. */
  async #fill(limit: number, mostExpected = limit): Promise<boolean> {
    if (!this.memory.hasRoomFor((this.declaredLength ?? 0) - (this.#held?.capacity ?? 0))) return false;
    while (this.#overflow || (!this.#ended && this.#received <= limit)) {
      const chunk = this.#takeOverflow() ?? (await this.#receive());
      if (chunk && !this.#hold(chunk, this.declaredLength ?? mostExpected)) {
        this.#overflow = chunk;
        return false;
      }
    }
    return true;
  }

  #takeOverflow(): Uint8Array | undefined {
    const chunk = this.#overflow;
    this.#overflow = undefined;
    return chunk;
  }

  #hold(chunk: Uint8Array, mostExpected: number): boolean {
    this.#held ??= new ByteCollector(this.memory);
    return this.#held.add(chunk, mostExpected);
  }

  #whole(): Uint8Array {
    return this.#held?.bytes ?? new Uint8Array();
  }

  async #receive(): Promise<Uint8Array | undefined> {
    this.#next ??= chunksOf(this.#stream as ReadableStream, this.declaredLength);
    const value = await withDeadline(this.#next(), CLIENT_IDLE_LIMIT).catch(() => {
      throw new GatewayError(400, "the request body stopped arriving");
    });
    this.#received += value?.length ?? 0;
    this.#ended = value === undefined || this.#received === this.declaredLength;
    this.#checkSize(this.#received);
    this.#watchers &&= this.#watchers.filter((watcher) => watcher(value ?? new Uint8Array(), this.#ended));
    return value;
  }

  #checkSize(size: number): void {
    if (size > this.#maxSize) throw new GatewayError(413, `the request body is larger than ${this.#maxSize} bytes`);
  }
}
