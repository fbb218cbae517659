import { withDeadline } from "../support/waiting.ts";
import { ByteCollector } from "./bytes.ts";
import { chunksOf, type NextChunk } from "./chunks.ts";
import { GatewayError } from "./gateway-error.ts";

const CLIENT_IDLE_LIMIT = 60_000;
/** An isolate has 128 MB for all its requests, and a body is copied again when it is sent. Lambda takes 6 MB. */
const LARGEST_HELD_BODY = 16 * 1024 * 1024;

/** A body that is passed on as it arrives, and so can be sent once. */
export interface StreamedBody {
  length: number | undefined;
  /** The next chunk, or undefined at the end. Throws a GatewayError when the client is at fault. */
  next(): Promise<Uint8Array | undefined>;
}

/** The client's body. Whatever is read to look at it is kept, so it still reaches the node whole. */
export class RequestBody {
  readonly #stream: ReadableStream<Uint8Array> | null;
  readonly declaredLength: number | undefined;
  #next: NextChunk | undefined;
  #held: ByteCollector | undefined;
  #received = 0;
  #ended: boolean;
  #maxSize = Number.POSITIVE_INFINITY;
  #spent = false;

  constructor(stream: ReadableStream<Uint8Array> | null, declaredLength: number | undefined) {
    this.#stream = stream;
    this.declaredLength = declaredLength;
    this.#ended = stream === null || declaredLength === 0;
  }

  static of(bytes: Uint8Array): RequestBody {
    const body = new RequestBody(null, bytes.length);
    body.#hold(bytes, bytes.length);
    body.#received = bytes.length;
    return body;
  }

  /** True once the whole body is in memory, as is an absent one. */
  get isHeld(): boolean {
    return this.#ended && !this.#spent;
  }

  /** True until the client has sent the last byte. */
  get isArriving(): boolean {
    return !this.#ended;
  }

  /** True once part of the body has been passed on and forgotten. */
  get isSpent(): boolean {
    return this.#spent;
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

  /** The whole body, or undefined when it is longer than `limit`. */
  async read(limit: number): Promise<Uint8Array | undefined> {
    if (this.#spent || (this.declaredLength ?? 0) > limit) return undefined;
    while (!this.#ended && this.#received <= limit) {
      const chunk = await this.#receive();
      if (chunk) this.#hold(chunk, this.declaredLength ?? limit);
    }
    return this.#received > limit ? undefined : this.#whole();
  }

  /** Like `read`, for a `limit` that may be more than an isolate can hold. A body that is gets 413. */
  async readIfItFits(limit: number): Promise<Uint8Array | undefined> {
    const bytes = await this.read(Math.min(limit, LARGEST_HELD_BODY));
    if (bytes || (this.declaredLength ?? this.#received) > limit) return bytes;
    throw new GatewayError(413, `the request body is larger than the ${LARGEST_HELD_BODY} bytes that can be held`);
  }

  /** The body as a transport takes it. */
  outbound(): Uint8Array | StreamedBody | null {
    if (this.isHeld) return this.#received === 0 ? null : this.#whole();
    return {
      length: this.declaredLength,
      next: async () => {
        this.#spent = true;
        const start = this.#held?.bytes;
        this.#held = undefined;
        return start ?? (this.#ended ? undefined : this.#receive());
      },
    };
  }

  #hold(chunk: Uint8Array, mostExpected: number): void {
    this.#held ??= new ByteCollector();
    this.#held.add(chunk, mostExpected);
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
    return value;
  }

  #checkSize(size: number): void {
    if (size > this.#maxSize) throw new GatewayError(413, `the request body is larger than ${this.#maxSize} bytes`);
  }
}
