import { Clock } from "./clock.ts";
import { LOCATIONS, SimulatedKv } from "./kv.ts";
import { Nodes } from "./nodes.ts";
import { ObjectHost, passingFault } from "./object-host.ts";
import type { Product } from "./product.ts";
import { type Random, seededRandom } from "./random.ts";
import { callAsReleased } from "./released.ts";

/** Cloudflare on a fake clock, running the real objects. It has faults only while `isStormy`. */
export class Platform {
  readonly clock = new Clock();
  readonly random: Random;
  readonly kv: SimulatedKv;
  readonly nodes = new Nodes(this);
  readonly hosts = new Map<string, ObjectHost>();
  readonly code;
  readonly violations: string[] = [];
  readonly logs: string[] = [];
  isStormy = false;
  /** Every call to a health object fails. */
  isHealthDown = false;
  /** How the calls to the objects of a class, or to one by name, go, besides any storm: they are late by this long, or fail. */
  readonly troubles = new Map<string, number | "overloaded">();
  /** The store and the health objects still run 0.1.0. */
  hasReleasedObjects = false;
  /** Whether the project has the RELAY binding. */
  hasRelays = true;
  /** Worker variables. */
  vars = {};
  /** Calls that may yet take effect. */
  writesInFlight = 0;
  /** Answers the global `fetch`, which only webhooks use. */
  webhook = async (_body: unknown) => 200;
  /** Hears of each sync that reaches an object. */
  onSync = (_name: string, _request) => {};
  /** The totals have their own chance, so that a change to counting alters no scenario about health or writes. */
  readonly #chanceOfTotals: Random;
  readonly #startedAt = this.clock.now;

  constructor(product: Product, seed: number) {
    this.random = seededRandom(seed);
    this.#chanceOfTotals = seededRandom(seed);
    const fetch = async (_url: string, { body }) =>
      new Response(null, { status: await this.webhook(JSON.parse(new TextDecoder().decode(body))) });
    this.code = product(this.clock, this.random, fetch, (line) => this.logs.length < 1000 && this.logs.push(line));
    this.kv = new SimulatedKv(this);
  }

  get store(): ObjectHost {
    return this.host("ConfigStore", "config");
  }

  get relays(): ObjectHost[] {
    return [...this.hosts].filter(([name]) => /^(?:wnam|enam|weur|apac)\//.test(name)).map(([, host]) => host);
  }

  host(className: string, name: string): ObjectHost {
    if (!this.hosts.has(name)) {
      const construct = (context, { whileAlive, spendSubrequest }) => {
        if (name === "totals") return new this.code.Relay(context, {});
        const NODES = { fetch: whileAlive(this.nodes.binding(spendSubrequest)) };
        return new this.code[className](context, { ...this.bindings(whileAlive), NODES });
      };
      this.hosts.set(name, new ObjectHost(this, construct));
    }
    return this.hosts.get(name) as ObjectHost;
  }

  strikes(probability: number): boolean {
    return this.isStormy && this.random.chance(probability);
  }

  violate(what: string): void {
    this.violations.push(`at ${(this.clock.now - this.#startedAt) / 1000} s: ${what}`);
  }

  async inFlight<Result>(work: () => Promise<Result>): Promise<Result> {
    this.writesInFlight++;
    try {
      return await work();
    } finally {
      this.writesInFlight--;
    }
  }

  /** The bindings of an isolate or object, in a location of its own. */
  bindings(guard = (act) => act, onCall = (_className: string, _name: string) => {}) {
    const location = this.random.between(0, LOCATIONS - 1);
    const namespace = (className: string) => ({
      getByName: (name: string) => {
        const method = (member: string) =>
          guard((...args) => {
            onCall(className, name);
            return this.#call(className, name, member, args);
          });
        return new Proxy({}, { get: (_, member: string) => method(member) });
      },
    });
    return {
      CONFIG: { getWithMetadata: guard(this.kv.readerIn(location)), put: guard(this.kv.put) },
      CONFIG_STORE: namespace("ConfigStore"),
      UPSTREAM_HEALTH: namespace("UpstreamHealth"),
      ...(this.hasRelays && { RELAY: namespace("Relay") }),
      ...this.vars,
    };
  }

  async #call(className: string, name: string, method: string, args: unknown[]) {
    const { clock } = this;
    const random = name === "totals" ? this.#chanceOfTotals : this.random;
    const host = this.host(className, name);
    const deliver = async () => {
      await clock.sleep(random.between(1, 50));
      host.noteCall();
      if (this.strikes(0.03)) await clock.sleep(random.between(1000, 20_000));
      if (this.strikes(0.05)) throw passingFault("Network connection lost.");
      const trouble = this.troubles.get(name) ?? this.troubles.get(className);
      if (typeof trouble === "number") await clock.sleep(trouble);
      if (this.strikes(0.03) || trouble === "overloaded" || (this.isHealthDown && className === "UpstreamHealth"))
        throw Object.assign(new Error("Durable Object is overloaded."), { overloaded: true });
      if (method === "sync") this.onSync(name, args[0]);
      if (this.hasReleasedObjects && className !== "Relay") return callAsReleased(host, method, args);
      return host.invoke(method, args);
    };
    const result = await (method === "commit" ? this.inFlight(deliver) : deliver());
    await clock.sleep(random.between(1, 50));
    if (this.strikes(0.05)) throw passingFault("Network connection lost.");
    return result;
  }
}
