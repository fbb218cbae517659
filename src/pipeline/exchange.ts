import type { RecordOf } from "../config/configuration.ts";
import { keyOf } from "../config/records.ts";
import { copyWhileSent } from "../http/body-copy.ts";
import { Sample } from "../http/body-sample.ts";
import { readDecodedBody } from "../http/decoded-body.ts";
import { LARGEST_HELD_BODY, RequestBody, tooLargeToHold } from "../http/request-body.ts";
import type {
  AttemptListener,
  BodySample,
  Caller,
  CredentialPlace,
  EndListener,
  Exchange,
  InlineUpstream,
  MaskedRequest,
  MemoryDraw,
  MetricOptions,
  ResourceView,
} from "../plugin-api/exchange.ts";
import type { OutgoingResponse, ServiceRequest, ServiceResult } from "../plugin-api/messages.ts";
import { overridingMethods } from "../routing/method-override.ts";
import { isAddress } from "../support/addresses.ts";
import { checkCount, type Labels } from "../telemetry/counting/series.ts";
import type { Pool } from "../upstream/pool.ts";
import { asReply } from "./answers.ts";
import { RequestContext } from "./context.ts";
import { credentialAt, removeCredential } from "./credential-places.ts";
import { renameClient } from "./forwarding-headers.ts";
import { maskedCopyOf } from "./masked.ts";
import { viewOf } from "./resource-view.ts";
import { ResponseEnd } from "./response-end.ts";
import type { PluginUpstream } from "./setting.ts";
import { callService } from "./side-call.ts";
import { type Chain, NO_STEPS } from "./steps.ts";

const DIGESTS_OF_BODY = /^(?:content-md5|(?:content-|repr-)?digest)$/;

/** A request with all that plugins can do to it. Whatever is here and not in `Exchange` is the gateway's own. */
export class RequestExchange extends RequestContext implements Exchange {
  /** The route's steps, with those of `chainOwner` over them. */
  chain: Chain = NO_STEPS;
  chainOwner: RecordOf<"consumers"> | undefined;
  /** The headers that were withheld when the route was chosen. */
  vouched: readonly string[] = NO_STEPS.vouchesFor;
  /** `bodyFields` were read from a body that has since been replaced. */
  hasStaleFields = false;
  /** A plugin has answered while later steps were still under way. */
  isAbandoned = false;
  isPersonal = false;
  /** Set by a plugin to use another upstream than the route's. */
  pool: Pool | undefined;
  chosenUpstream: string | undefined;
  gatewayRole: Exchange["gatewayRole"];
  /** Set once a plugin has asked to hear of it. */
  end: ResponseEnd | undefined;
  observers: AttemptListener[] | undefined;
  metricOptions: MetricOptions | undefined;
  #hasLentMemory = false;
  #state: Map<unknown, unknown> | undefined;

  get request(): Request | undefined {
    return this.arrival.original;
  }

  get routePattern(): string | undefined {
    return this.match?.pattern;
  }

  get otherPaths(): readonly string[] {
    const paths = new Set(this.otherReadings.map(({ facts }) => facts.target.decoded));
    paths.delete(this.target.decoded);
    return [...paths];
  }

  get otherMethods(): readonly string[] {
    return overridingMethods(this);
  }

  get state(): Map<unknown, unknown> {
    this.#state ??= new Map();
    return this.#state;
  }

  get memory(): MemoryDraw {
    this.#hasLentMemory = true;
    return this.body.memory;
  }

  resource(kind: "route" | "service" | "consumer"): ResourceView | undefined {
    const record = kind === "consumer" ? this.consumer : this.plan?.[kind];
    return record && viewOf(record);
  }

  waitUntil(work: Promise<unknown>): void {
    // A plugin's background work may hold the body that it read.
    if (this.#hasLentMemory) this.body.memory.keepUntil(work);
    this.background.waitUntil(work);
  }

  onEnd(listener: EndListener): void {
    this.end ??= new ResponseEnd(this);
    this.end.listen(listener);
  }

  onAttempt(listener: AttemptListener): void {
    this.observers = [...(this.observers ?? []), listener];
  }

  measure(options: MetricOptions = {}): void {
    this.metricOptions = options;
  }

  count(name: string, labels: Labels = {}, amount = 1): void {
    checkCount(name, labels, amount);
    this.traffic?.count(name, labels, amount, this.background, Date.now());
  }

  readBody(limit: number): Promise<Uint8Array | undefined> {
    this.#hasLentMemory = true;
    return this.body.read(limit);
  }

  streamBody(): ReadableStream<Uint8Array> | null {
    const { body } = this;
    if (body.isHeld && body.received === 0) return null;
    let offset = 0;
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
      this.#hasLentMemory = true;
      const piece = await body.readFrom(offset);
      if (!piece) return controller.close();
      offset += piece.length;
      controller.enqueue(piece);
    };
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  copyBody(limit: number): Promise<Uint8Array | undefined> {
    this.#hasLentMemory = true;
    return copyWhileSent(this.body, limit);
  }

  sampleBody(limit: number): BodySample {
    this.#hasLentMemory = true;
    return Sample.ofRequest(this.body, this.headers, limit);
  }

  sampleResponseBody(response: OutgoingResponse, limit: number): BodySample {
    this.#hasLentMemory = true;
    return Sample.ofReply(response, this.body.memory, limit);
  }

  setBody(bytes: Uint8Array): void {
    if (!(bytes instanceof Uint8Array)) throw new TypeError("setBody takes a Uint8Array");
    if (bytes.length > LARGEST_HELD_BODY) throw tooLargeToHold();
    this.body = RequestBody.of(bytes, this.body.memory);
    this.headers.deleteMatching(DIGESTS_OF_BODY);
    this.headers.set("content-length", String(bytes.length));
    this.hasStaleFields = this.bodyFields !== undefined;
  }

  setClientAddress(address: string): void {
    if (!isAddress(address)) throw new TypeError("setClientAddress takes an IPv4 or IPv6 address");
    this.clientAddress = address;
    renameClient(this.headers, address);
  }

  limitBody(limit: number): void {
    this.body.restrictTo(limit);
  }

  readResponseBody(response: OutgoingResponse, limit: number): Promise<Uint8Array | undefined> {
    this.#hasLentMemory = true;
    return readDecodedBody(asReply(response), limit, this.body.memory);
  }

  identify(caller: string | Caller): boolean {
    const { username, credentialId }: Caller = typeof caller === "string" ? { username: caller } : caller;
    const record = this.compiled.configuration.get("consumers", username);
    if (!record) return false;
    this.consumer = record;
    this.isPersonal = true;
    const customId = record.value.labels?.custom_id;
    this.headers.set("x-consumer-username", record.id);
    if (credentialId === undefined) this.headers.delete("x-credential-identifier");
    else this.headers.set("x-credential-identifier", credentialId);
    if (customId === undefined) this.headers.delete("x-consumer-custom-id");
    else this.headers.set("x-consumer-custom-id", customId);
    return true;
  }

  readCredential(place: CredentialPlace): string | undefined {
    return credentialAt(this, place);
  }

  hideCredential(places: readonly CredentialPlace[], credential?: string): void {
    removeCredential(this, places, credential);
    // What is left in these places is no credential, and templates may read it.
    for (const place of places) this.state.set(place, true);
  }

  withoutHiddenCredentials(forHeader?: string): RequestContext {
    const { global } = this.compiled;
    const own = this.plan?.chain ?? NO_STEPS;
    if (global.hides.length === 0 && own.hides.length === 0) return this;
    const places = [...global.hides, ...own.hides].filter((place) => !this.state.has(place));
    const isFilled = (place: CredentialPlace) =>
      place.in === "header" && place.name.toLowerCase() === forHeader?.toLowerCase();
    if (places.length === 0 || places.some(isFilled)) return this;
    const variant = this.variant();
    removeCredential(variant, places);
    return variant;
  }

  asClaimed(): RequestContext {
    const headers = this.headers.asClaimed();
    return headers === this.headers ? this : this.variant({ headers });
  }

  masked(): MaskedRequest {
    return maskedCopyOf(this, this.chain);
  }

  useUpstream(upstream: string | number | InlineUpstream): void {
    if (typeof upstream === "string" || typeof upstream === "number") {
      this.pool = this.compiled.poolById(upstream);
      this.chosenUpstream = `upstreams/${upstream}`;
    } else {
      const { record, plugin, path } = upstream as PluginUpstream;
      this.pool = this.compiled.poolInPlugin(record, plugin, path);
      this.chosenUpstream = `${keyOf(record)}#${plugin}.${path.join(".")}`;
    }
  }

  callService(url: string, request: ServiceRequest): Promise<ServiceResult> {
    return callService(this, url, request);
  }
}
