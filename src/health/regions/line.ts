import type { Region } from "../../config/schemas/active-checks.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { CONNECTION_LIMIT, withDeadline } from "../../support/waiting.ts";
import type { ProbeResult, ProbeTarget, RegionAnswer, RegionApi } from "../probe-contract.ts";

/** For a call to reach a region and return, even if its object must start first. */
export const CALL_DEADLINE = 2000;
/** A region that stays unreachable is logged this often. */
const LOG_INTERVAL = 60_000;

interface Question {
  target: ProbeTarget;
  /** Only the first call counts. Undefined when the region gave no answer. */
  resolve(result: ProbeResult | undefined): void;
}

async function* answersIn(stream: ReadableStream<Uint8Array>): AsyncGenerator<RegionAnswer> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of stream) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) yield JSON.parse(line);
  }
}

/**
 * The calls to one region. One at a time awaits its reply, and carries every probe that has come up meanwhile.
 * So a region takes one connection and few billed calls, and as answers are streamed, none waits for a hung node's.
 */
export class RegionLine {
  readonly #region: Region;
  readonly #connect: (checker: string) => RegionApi;
  readonly #undecided: () => string[];
  readonly #waiting = new Map<string, Question>();
  #isCalling = false;
  #loggedAt = Number.NEGATIVE_INFINITY;

  constructor(region: Region, connect: (checker: string) => RegionApi, undecided: () => string[]) {
    this.#region = region;
    this.#connect = connect;
    this.#undecided = undecided;
  }

  ask(target: ProbeTarget): Promise<ProbeResult | undefined> {
    return new Promise((resolve) => {
      this.#waiting.get(target.node.id)?.resolve(undefined);
      this.#waiting.set(target.node.id, { target, resolve });
      if (!this.#isCalling) void this.#callWhileNeeded();
    });
  }

  async #callWhileNeeded(): Promise<void> {
    this.#isCalling = true;
    // Lets the probes that start in this same turn join the call.
    await Promise.resolve();
    while (this.#waiting.size > 0) {
      const undecided = this.#undecided();
      const rank = ({ target }: Question) => (undecided.includes(target.node.id) ? 0 : 1);
      const questions = [...this.#waiting.values()].sort((one, other) => rank(one) - rank(other));
      this.#waiting.clear();
      for (const { resolve } of questions.splice(CONNECTION_LIMIT)) resolve(undefined);
      const stream = await this.#call(questions, undecided).catch((error: unknown) => this.#log(error));
      void this.#hear(stream, questions);
    }
    this.#isCalling = false;
  }

  async #call(questions: Question[], undecided: string[]): Promise<ReadableStream<Uint8Array>> {
    const targets = questions.map(({ target }) => target);
    const object = this.#connect((targets[0] as ProbeTarget).checker);
    return withDeadline(object.probe({ region: this.#region, targets, undecided }), CALL_DEADLINE);
  }

  async #hear(stream: ReadableStream<Uint8Array> | undefined, questions: Question[]): Promise<void> {
    try {
      for await (const answer of stream ? answersIn(stream) : [])
        questions.find(({ target }) => target.node.id === answer.node)?.resolve(answer);
    } catch (error) {
      this.#log(error);
    }
    for (const { resolve } of questions) resolve(undefined);
  }

  #log(error: unknown): undefined {
    if (Date.now() - this.#loggedAt < LOG_INTERVAL) return;
    this.#loggedAt = Date.now();
    logProblem("probe_region_failed", { region: this.#region, cause: describeError(error) });
  }
}
