import { createRequire } from "node:module";
import { compileFunction } from "node:vm";
import { buildSync } from "esbuild";
import { PROJECT_ROOT } from "../../support/bundle.ts";
import { Clock } from "../clock.ts";
import { ObjectHost, passingFault } from "../object-host.ts";
import { seededRandom } from "../random.ts";

/** What Cloudflare rates one object at. Calls beyond it are refused here. */
export const CALL_LIMIT = 1000;
const OVERLOADED = Object.assign(new Error("Durable Object is overloaded."), { overloaded: true });

const contents = `
  export { RateLimiter } from "./durable-objects/rate-limiter.ts";
  export { Limiter } from "./src/counters/limiter.ts";
`;
const [{ text }] = buildSync({
  stdin: { contents, resolveDir: PROJECT_ROOT },
  bundle: true,
  write: false,
  format: "cjs",
  external: ["cloudflare:*", "node:*"],
}).outputFiles;
const evaluate = compileFunction(text, ["module", "require", "Date", "Math", "setTimeout", "clearTimeout"]);
const requireInNode = createRequire(import.meta.url);

function DurableObject(ctx) {
  this.ctx = ctx;
}

/** Isolates and RateLimiter objects, each with its own copy of the real code and its own idea of the time. */
export class Fleet {
  readonly clock = new Clock();
  readonly random;
  readonly hosts = new Map<string, ObjectHost>();
  readonly isolates;
  readonly calls = { charge: 0, lease: 0, occupy: 0, renew: 0, vacate: 0 };
  /** When each request was let through, and how many were refused or failed. */
  readonly admitted: number[] = [];
  refused = 0;
  failed = 0;
  /** Requests that were let through without waiting at all. */
  unhindered = 0;
  /** Calls are lost, late and unanswered. */
  isStormy = false;
  isOverloaded = false;
  /** The objects are of a release that lends nothing. */
  hasReleasedObjects = false;
  latency = [2, 40];
  /** One copy for all isolates runs many times faster. They then have one clock, and cannot be killed. */
  readonly #sharedCode;
  #started = 0;
  readonly #ending = new Map();

  limit;

  constructor(limit, { isolates = 8, seed = 1, sharesCode = false } = {}) {
    this.limit = limit;
    this.random = seededRandom(seed);
    this.#sharedCode = sharesCode ? this.#load(0) : undefined;
    this.isolates = Array.from({ length: isolates }, () => this.#startIsolate());
  }

  get host(): ObjectHost {
    return [...this.hosts.values()][0];
  }

  strikes(probability: number): boolean {
    return this.isStormy && this.random.chance(probability);
  }

  /** Ends an isolate without warning, and starts another in its place. */
  kill(index: number): void {
    this.isolates[index].isDead = true;
    this.isolates[index] = this.#startIsolate();
  }

  /** One request, which takes `duration` at its node. Resolves to the decision, or to undefined after a fault. */
  send(index: number, { key = "hot", duration = 20, isReleased = false } = {}) {
    const isolate = this.isolates[index];
    const request = { env: isolate.env, background: isolate.background, reply: undefined };
    // The released code sent each request to the object, as this code does for a request that overlaps no other.
    if (isReleased) request.reply = 200;
    const sentAt = this.clock.now;
    return isolate.limiter.charge(request, key, this.limit).then(
      (decision) => {
        if (decision.allowed) this.admitted.push(this.clock.now);
        else this.refused++;
        if (decision.allowed && sentAt === this.clock.now) this.unhindered++;
        this.onDecision?.(decision, sentAt);
        if (duration === 0) request.reply = 200;
        else this.#answerAfter(duration, request);
        return decision;
      },
      () => {
        request.reply = 500;
        this.failed++;
      },
    );
  }

  onDecision;

  /** Sends `rate` requests a second, evenly in time, each to the isolate that `pick` names. */
  async load(rate: number, milliseconds: number, pick = () => this.anyIsolate(), options = {}): Promise<void> {
    let owed = 0;
    for (let elapsed = 0; elapsed < milliseconds; elapsed += 10) {
      for (owed += rate / 100; owed >= 1; owed--) this.send(pick(), options);
      await this.clock.advance(10);
    }
  }

  anyIsolate(): number {
    return this.random.between(0, this.isolates.length - 1);
  }

  /** A client that waits for each answer before it sends again. */
  async oneAtATime(requests: number, pick = () => this.anyIsolate()) {
    const decisions = [];
    let isDone = false;
    (async () => {
      while (decisions.length < requests) decisions.push(await this.send(pick(), { duration: 0 }));
      isDone = true;
    })();
    await this.clock.advanceUntil(() => isDone, requests * 1000);
    return decisions;
  }

  stored(query: string) {
    return this.host.database.exec(query).toArray();
  }

  /** One timer answers all the requests that end together, as there are millions. */
  #answerAfter(duration: number, request): void {
    const at = this.clock.now + duration;
    if (!this.#ending.has(at)) {
      this.#ending.set(at, []);
      this.clock.setTimeout(() => {
        for (const ended of this.#ending.get(at)) ended.reply = 200;
        this.#ending.delete(at);
      }, duration);
    }
    this.#ending.get(at).push(request);
  }

  #load(skew: number, isDead = () => false) {
    const { clock, random } = this;
    const module = { exports: {} };
    evaluate(
      module,
      (name) => (name === "cloudflare:workers" ? { DurableObject } : requireInNode(name)),
      { now: () => clock.now + skew },
      Object.create(Math, { random: { value: random.next } }),
      (run, delay) => clock.setTimeout(() => isDead() || run(), delay),
      clock.clearTimeout,
    );
    return module.exports;
  }

  #startIsolate() {
    const isolate = { isDead: false, background: { waitUntil() {} } };
    const method = (name, member) => (argument) =>
      new Promise((resolve, reject) => {
        const whileAlive = (settle) => (value) => isolate.isDead || settle(value);
        this.#call(name, member, argument).then(whileAlive(resolve), whileAlive(reject));
      });
    const getByName = (name) =>
      Object.fromEntries(Object.keys(this.calls).map((member) => [member, method(name, member)]));
    const { Limiter } = this.#sharedCode ?? this.#load(this.random.between(-5000, 5000), () => isolate.isDead);
    // A scope each keeps their memories apart. Here objects are told apart by their shard alone.
    return Object.assign(isolate, {
      limiter: new Limiter(`isolate ${this.#started++}`),
      env: { RATE_LIMITER: { getByName } },
    });
  }

  #hostOf(name: string): ObjectHost {
    if (!this.hosts.has(name)) {
      const { RateLimiter } = this.#load(0);
      const host = new ObjectHost(this, ({ storage }) => {
        const deleteAll = async () => {
          for (const table of ["format", "counters", "slices", "slots"])
            storage.sql.exec(`DROP TABLE IF EXISTS ${table}`);
        };
        return new RateLimiter({ storage: { ...storage, deleteAll } });
      });
      this.hosts.set(name, Object.assign(host, { served: [] }));
    }
    return this.hosts.get(name);
  }

  async #call(name: string, method: string, argument) {
    const { clock, random } = this;
    const host = this.#hostOf(name.split("/")[1]);
    this.calls[method]++;
    await clock.sleep(random.between(...this.latency));
    if (this.strikes(0.02)) await clock.sleep(random.between(500, 15_000));
    if (this.strikes(0.03)) throw passingFault("Network connection lost.");
    host.noteCall();
    while (host.served[0] <= clock.now - 1000) host.served.shift();
    if (this.isOverloaded || host.served.length >= CALL_LIMIT) throw OVERLOADED;
    host.served.push(clock.now);
    if (this.hasReleasedObjects && method === "lease") throw new TypeError("The RPC receiver does not implement it.");
    if (this.strikes(0.02)) host.restart();
    const answer = await host.invoke(method, [argument]);
    this.onAnswer?.(host);
    await clock.sleep(random.between(...this.latency));
    if (this.strikes(0.02)) await clock.sleep(random.between(500, 5000));
    if (this.strikes(0.03)) throw passingFault("Network connection lost.");
    return answer;
  }

  onAnswer;
}
