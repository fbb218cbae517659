import { statSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { keyOf } from "../config/records.ts";
import type { JsonObject } from "../support/json.ts";
import { listResources } from "../validation/document.ts";
import { changesBetween, renderChanges } from "./changes.ts";
import { CommandError } from "./command-error.ts";
import { Client, Refusal } from "./gateway/client.ts";
import type { Invocation } from "./invocation.ts";
import { carryOut, isAgreed, makePlan, type Plan, refuseIfCutOff } from "./plan.ts";
import { configFileName } from "./project/root.ts";
import { plural } from "./terminal.ts";

/** A file is read once it has stayed the same for this long, so that a save is not caught halfway. */
const POLL_INTERVAL = 150;
/** A failure can pass without a save: the gateway comes back, or is rebuilt with a plugin that the file names. */
const FIRST_RETRY = 1000;
const LONGEST_RETRY = 10_000;
const NAMED_RESOURCES = 5;

export interface FollowerOptions {
  /** The keys of the resources that an earlier run loaded from the file, and a way to tell the next run. */
  loaded?: { before: readonly string[]; remember(keys: string[]): void };
  signal?: AbortSignal;
}

/** By path, because many editors save by putting a new file in the old one's place. */
function stampOf(path: string): string {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats ? [stats.ino, stats.size, stats.ctimeNs].join() : "";
}

const keysIn = (document: JsonObject) => listResources(document).resources.map(keyOf);

/** The plan with every resource kept that the gateway has and the file never listed. */
function sparing(plan: Plan, listed: ReadonlySet<string>): { plan: Plan; kept: string[] } {
  const { current, file, plugins } = plan;
  const others = listResources(current.encrypted).resources.filter((resource) => !listed.has(keyOf(resource)));
  const document = structuredClone(file.document) as Record<string, unknown[] | null>;
  for (const { list, index } of others) {
    document[list] ??= [];
    document[list].push((current.encrypted[list] as unknown[])[index]);
  }
  return { plan: { ...plan, document, changes: changesBetween(current, document, plugins) }, kept: others.map(keyOf) };
}

/** Applies each save of a configuration file. A file with errors changes nothing. */
export class FileFollower {
  readonly #invocation: Invocation;
  readonly #options: FollowerOptions;
  readonly #name: string;
  readonly #client: Client;
  #loaded: readonly string[];
  #isAgreed: boolean;
  #stamp: string | undefined;
  #failure: { message: string; wait: number; retryAt: number } | undefined;
  #kept = "";

  constructor(invocation: Invocation, options: FollowerOptions = {}) {
    this.#invocation = invocation;
    this.#options = options;
    this.#name = configFileName(invocation);
    this.#client = new Client(invocation);
    this.#loaded = options.loaded?.before ?? [];
    this.#isAgreed = options.loaded !== undefined;
  }

  /** Goes on until the signal. Gives the exit code, which is 1 when the first change was declined. */
  async follow(): Promise<number> {
    const { signal } = this.#options;
    if (this.#stamp === undefined)
      this.#invocation.terminal.print(
        `Applying each save of ${this.#name} to ${this.#client.origin}. Ctrl-C stops it.`,
      );
    for (let former = this.#look(); !signal?.aborted; await sleep(POLL_INTERVAL)) {
      const stamp = this.#look();
      const isDue = stamp !== this.#stamp || Date.now() >= (this.#failure?.retryAt ?? Number.POSITIVE_INFINITY);
      if (stamp === former && isDue && (await this.apply()) === "declined") return 1;
      former = stamp;
    }
    return 0;
  }

  /** Loads the file as it is, and reports a failure in place of throwing it. */
  async apply(): Promise<"declined" | undefined> {
    const stamp = this.#look();
    if (stamp !== this.#stamp) this.#failure = undefined;
    this.#stamp = stamp;
    try {
      const outcome = await this.#sync();
      this.#failure = undefined;
      return outcome;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      if (!this.#isAgreed && error instanceof Refusal && error.status === 401) throw error;
      this.#fail(error);
      return undefined;
    }
  }

  #look(): string {
    return stampOf(resolve(this.#invocation.host.cwd, this.#name));
  }

  async #sync(): Promise<"declined" | undefined> {
    const { flags, terminal } = this.#invocation;
    const whole = await makePlan(this.#invocation, this.#name, this.#client);
    refuseIfCutOff(whole);
    const listed = keysIn(whole.document);
    const asks = !this.#isAgreed && terminal.isAttended;
    const { plan, kept } =
      flags.yes || asks ? { plan: whole, kept: [] } : sparing(whole, new Set([...this.#loaded, ...listed]));
    terminal.printAll(plan.changes.length > 0 ? renderChanges(plan.changes) : [`The gateway matches ${this.#name}.`]);
    if (asks && !(await isAgreed(plan, this.#invocation))) return "declined";
    this.#isAgreed = true;
    this.#mention(kept);
    if (plan.changes.length > 0) await carryOut(plan, terminal);
    this.#loaded = listed;
    this.#options.loaded?.remember(listed);
    return undefined;
  }

  #mention(kept: string[]): void {
    const names = kept.slice(0, NAMED_RESOURCES).join(", ") + (kept.length > NAMED_RESOURCES ? ", ..." : "");
    if (kept.length > 0 && names !== this.#kept)
      this.#invocation.terminal.warn(
        `Keeping ${plural(kept.length, "resource")} that ${this.#name} never listed (${names}). "pulsegate sync" offers to delete them.`,
      );
    this.#kept = names;
  }

  #fail(error: CommandError): void {
    const { message } = error;
    const objections = error instanceof Refusal ? error.objections.map((objection) => `\n${objection.error}`) : [];
    if (message !== this.#failure?.message && !this.#options.signal?.aborted)
      this.#invocation.terminal.warn(
        `${message}${objections.join("")}\nThe gateway keeps its last good configuration.`,
      );
    const wait = this.#failure ? Math.min(this.#failure.wait * 2, LONGEST_RETRY) : FIRST_RETRY;
    this.#failure = { message, wait, retryAt: Date.now() + wait };
  }
}
