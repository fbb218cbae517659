import { GatewayError } from "./gateway-error.ts";
import { type Claim, MemoryBudget, RENEWAL_INTERVAL } from "./memory-budget.ts";

/** A request that only streams uses as much in read buffers, so up to this a request is neither counted nor refused. */
const FREE_BYTES = 16 * 1024;
/** About what an object, or an entry in one, takes in V8. */
const BYTES_PER_VALUE = 40;

export const noRoom = (): GatewayError =>
  new GatewayError(503, "the gateway has no memory free for this body", "BODY_MEMORY_MB is used up", {
    "retry-after": "1",
  });

export const isNoRoom = (error: unknown): error is GatewayError =>
  error instanceof GatewayError && error.headers?.["retry-after"] !== undefined;

/** An estimate of what a JSON or form body takes once parsed. A list of empty objects takes many times its text. */
export function parsedSizeOf(bytes: Uint8Array): number {
  let values = 0;
  for (const mark of ",&{[") {
    const byte = mark.charCodeAt(0);
    for (let at = bytes.indexOf(byte); at !== -1; at = bytes.indexOf(byte, at + 1)) values++;
  }
  return bytes.length + values * BYTES_PER_VALUE;
}

/**
 * One request's draw on the isolate's budget. Whatever is kept across an `await` is declared with `hold`, and all
 * of it comes back when the request ends. A copy that is made and dropped in one turn needs no declaring, since an
 * isolate has only one of those at a time.
 */
export class RequestMemory {
  readonly #budget: MemoryBudget;
  readonly #client: AbortSignal | undefined;
  #sizes: WeakMap<object, number> | undefined;
  #total = 0;
  #counted: { claim: Claim; renewal: ReturnType<typeof setInterval> } | undefined;
  #watchesClient = false;
  /** The request itself, and whatever it has asked to `keep` the memory for. */
  #forClient = 1;
  #inBackground = 0;

  constructor(budget: MemoryBudget, client?: AbortSignal) {
    this.#budget = budget;
    this.#client = client;
  }

  /** For the gateway's own calls and the Admin API, which must work while traffic has used the budget up. */
  static unmetered(): RequestMemory {
    return new RequestMemory(new MemoryBudget(Number.POSITIVE_INFINITY));
  }

  /** A separate draw on the same budget, for work with an end of its own. Its owner must call `end`. */
  another(client?: AbortSignal): RequestMemory {
    return new RequestMemory(this.#budget, client);
  }

  get isCounted(): boolean {
    return this.#counted !== undefined;
  }

  /** How many more bytes can be held now. */
  get room(): number {
    return Math.max(0, Math.max(FREE_BYTES, this.#budget.mostFor(this.#counted?.claim, Date.now())) - this.#total);
  }

  hasRoomFor(bytes: number): boolean {
    return this.#total + bytes <= FREE_BYTES || bytes <= this.room;
  }

  /** Whether work that can be left undone may hold this many more bytes. */
  canSpare(bytes: number): boolean {
    return bytes === 0 || this.#total + bytes <= FREE_BYTES || this.#budget.canSpare(bytes, Date.now());
  }

  /** Counts `owner` as `size` bytes, in place of any earlier size. With no room it changes nothing and gives false. */
  tryHold(owner: object, size: number): boolean {
    const growth = size - (this.#sizes?.get(owner) ?? 0);
    if (growth === 0) return true;
    if (growth > 0 && !this.hasRoomFor(growth)) return false;
    this.#sizes ??= new WeakMap();
    this.#sizes.set(owner, size);
    this.#total += growth;
    if (this.#total > FREE_BYTES) this.#count();
    else this.#uncount();
    return true;
  }

  /** Like `tryHold`, but with no room it ends the request with 503. */
  hold(owner: object, size: number): void {
    if (!this.tryHold(owner, size)) throw noRoom();
  }

  holdBytes(bytes: Uint8Array): Uint8Array {
    this.hold(bytes, bytes.length);
    return bytes;
  }

  release(owner: object): void {
    this.tryHold(owner, 0);
  }

  /** Keeps what is held counted past `end`, until the result is called or the client leaves. */
  keep(): () => void {
    let isKept = true;
    this.#forClient++;
    return () => {
      if (isKept) this.end();
      isKept = false;
    };
  }

  /** Keeps what is held counted until `work` settles, even if the client leaves. */
  keepUntil(work: Promise<unknown>): void {
    this.#inBackground++;
    const done = () => {
      this.#inBackground--;
      this.#settle();
    };
    Promise.resolve(work).then(done, done);
  }

  end(): void {
    this.#forClient--;
    this.#settle();
  }

  #settle(): void {
    if (!this.#counted || this.#inBackground > 0 || (this.#forClient > 0 && !this.#client?.aborted)) return;
    this.#sizes = undefined;
    this.#total = 0;
    this.#uncount();
  }

  #count(): void {
    const claim = this.#counted?.claim ?? { bytes: 0, renewedAt: 0 };
    const renew = () => this.#budget.renew(claim, this.#total, Date.now());
    renew();
    // The timer belongs to the request, and stops when the runtime drops that.
    this.#counted ??= { claim, renewal: setInterval(renew, RENEWAL_INTERVAL) };
    if (!this.#watchesClient) this.#client?.addEventListener("abort", () => this.#settle());
    this.#watchesClient = true;
  }

  #uncount(): void {
    if (!this.#counted) return;
    clearInterval(this.#counted.renewal);
    this.#budget.drop(this.#counted.claim);
    this.#counted = undefined;
  }
}
