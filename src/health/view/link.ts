import { type CheckerSettings, needsHealthObject } from "../../config/owned-upstreams.ts";
import type { Background } from "../../env.ts";
import type { Testimony, Verdict } from "../contract.ts";
import type { Rules } from "../verdict/rules.ts";
import type { Sighting } from "./sighting.ts";
import { HealthView, type Urgency } from "./view.ts";

/** A request, which may have used up some of its patience on the configuration. */
type Waiter = Background & { readonly arrival?: object };

/** What a link needs of the pulse. */
export interface Carrier {
  now(): number;
  /** Milliseconds. */
  readonly interval: number;
  send(urgency: Urgency, background: Background, now: number): void;
  waitFor(isMissing: () => boolean, request: Waiter): Promise<void> | undefined;
}

export type CarrierFor = (name: string, link: HealthLink) => Carrier;

export interface HealthParcel {
  /** Sent until the object shows that it has this revision. */
  settings?: CheckerSettings | undefined;
  /** Absent when the isolate only wants the verdict, and has had no traffic for the upstream. */
  testimony?: Testimony | undefined;
}

/** Ties an isolate's view of one upstream to the pulse, which keeps it in step with the health object. */
export class HealthLink {
  readonly view: HealthView;
  readonly #carrier: Carrier;
  readonly #isBlind = () => this.view.isBlind(this.#carrier.now());
  #settings: CheckerSettings;
  #isShared: boolean;
  #objectRevision = 0;
  #hasTraffic = false;
  /** How soon the object should hear of the next request. */
  #nextUse: Urgency = "whenever";

  constructor(settings: CheckerSettings, rules: Rules, carrierFor: CarrierFor) {
    this.view = new HealthView(rules);
    this.#carrier = carrierFor(settings.name, this);
    this.#settings = settings;
    this.#isShared = isShared(settings);
  }

  follow(settings: CheckerSettings, rules: Rules): void {
    if (settings.revision <= this.#settings.revision) return;
    this.#settings = settings;
    this.#isShared = isShared(settings);
    this.view.follow(rules);
    if (this.#isShared) this.#nextUse = "failure";
    else this.view.accept({ revision: settings.revision, nodes: [], comeBackIn: 0 }, this.#carrier.now());
  }

  /** Called for each request. Gives a promise only when there is no view to go by and one is on its way. */
  prepare(request: Waiter): Promise<void> | undefined {
    if (!this.#isShared) return undefined;
    const now = this.#carrier.now();
    const urgency = this.#nextUse;
    this.#nextUse = "whenever";
    this.#hasTraffic = true;
    this.#carrier.send(urgency, request, now);
    return this.view.isBlind(now) ? this.#carrier.waitFor(this.#isBlind, request) : undefined;
  }

  /** Asks for a first verdict, for a request that may yet be refused. That is not traffic, and starts no probes. */
  lookAhead(background: Background): void {
    if (!this.#isShared || !this.#isBlind()) return;
    this.#nextUse = "soon";
    this.#carrier.send("whenever", background, this.#carrier.now());
    const asking = this.#carrier.waitFor(this.#isBlind, background);
    if (asking) background.waitUntil(asking);
  }

  report(sighting: Sighting, background: Background): void {
    const now = this.#carrier.now();
    const urgency = this.view.record(sighting, now);
    if (urgency === "whenever" || !this.#isShared) return;
    this.#hasTraffic = true;
    this.#carrier.send(urgency, background, now);
  }

  pack(now: number): HealthParcel {
    const settings = this.#objectRevision < this.#settings.revision ? this.#settings : undefined;
    if (!this.#hasTraffic) return { settings };
    this.#hasTraffic = false;
    const { interval } = this.#carrier;
    const { witnesses, ...seen } = this.view.takeTestimony(now);
    return { settings, testimony: { ...seen, witnesses: witnesses?.map((witness) => ({ ...witness, interval })) } };
  }

  /** The verdict is trusted for a time that follows `period`, the wait for the next one. */
  unpack(verdict: Omit<Verdict, "comeBackIn">, at: number, period: number): void {
    this.#objectRevision = verdict.revision;
    if (this.#isShared) this.view.accept({ ...verdict, comeBackIn: period }, at);
  }
}

const isShared = ({ upstream }: CheckerSettings) => upstream !== undefined && needsHealthObject(upstream);
