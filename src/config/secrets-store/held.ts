import type { Background, Bindings } from "../../env.ts";
import { remember } from "../../support/bounded-map.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { waitWhile, withDeadline } from "../../support/waiting.ts";

/** A value is read again, in the background, when it is this old. */
const REFRESH_INTERVAL = 10_000;
/** After this long without a read, as in a quiet isolate, the next use waits for one. */
const STALE_AFTER = 60_000;
/** How long the last value serves while the store fails. */
const OUTAGE_GRACE = 300_000;
const READ_DEADLINE = 2000;

/** These have a `get` too. */
const OWN_BINDINGS = new Set(["CONFIG", "CONFIG_STORE", "UPSTREAM_HEALTH", "RATE_LIMITER", "RELAY"]);

type StoreBinding = Pick<SecretsStoreSecret, "get">;

/** A service binding seems to have every method, so only a reference to it says that a binding holds a secret. */
export const mayBeStoreBinding = (name: string, env: Bindings): boolean =>
  !OWN_BINDINGS.has(name) && typeof (env[name] as Partial<StoreBinding> | undefined)?.get === "function";

let rotations = 0;

/** Rises when a value that has been handed out changes, so that what was compiled from it can be compiled again. */
export const secretRotations = (): number => rotations;

/** The isolate's copy of one secret. One request at a time reads the binding. */
class HeldSecret {
  #value: string | undefined;
  #wasUsed = false;
  #refreshAt = 0;
  #readingUntil = 0;
  #staleAt = 0;
  #lapsesAt = 0;

  use(): string | undefined {
    this.#wasUsed = true;
    return this.#value;
  }

  /** True while the value is too old to use and a read is under way. */
  isAwaited(now: number): boolean {
    return now >= this.#staleAt && now < this.#readingUntil;
  }

  refreshIfDue(name: string, env: Bindings, now: number, background: Background | undefined): void {
    if (now < this.#refreshAt) return;
    this.#refreshAt = now + REFRESH_INTERVAL;
    this.#readingUntil = now + READ_DEADLINE;
    const reading = this.#read(name, env[name] as StoreBinding);
    background?.waitUntil(reading);
  }

  async #read(name: string, binding: StoreBinding): Promise<void> {
    let value = this.#value;
    try {
      const answer: unknown = await withDeadline(binding.get(), READ_DEADLINE);
      value = typeof answer === "string" ? answer : undefined;
      this.#lapsesAt = Date.now() + OUTAGE_GRACE;
    } catch (error) {
      const cause = describeError(error);
      logProblem("secret_read_failed", { binding: name, cause });
      // Deleting a secret revokes it, and only the message tells that from an outage.
      if (/not found/i.test(cause) || Date.now() >= this.#lapsesAt) value = undefined;
    }
    if (value !== this.#value && this.#wasUsed) rotations++;
    this.#value = value;
    // After a failure too, or a store that hangs would hold up every request.
    this.#staleAt = Date.now() + STALE_AFTER;
  }
}

const secrets = new Map<string, HeldSecret>();
const secretNamed = (name: string) => remember(secrets, name, () => new HeldSecret());

/** What the binding held when it was last read. */
export const heldSecret = (name: string): string | undefined => secretNamed(name).use();

/** Begins the reads that are due. It gives a promise only when a value must be waited for, and that never rejects. */
export function refreshSecrets(
  names: readonly string[],
  env: Bindings,
  background?: Background,
): Promise<void> | undefined {
  const now = Date.now();
  for (const name of names) secretNamed(name).refreshIfDue(name, env, now, background);
  const isAwaited = () => names.some((name) => secretNamed(name).isAwaited(Date.now()));
  return isAwaited() ? waitWhile(isAwaited) : undefined;
}
