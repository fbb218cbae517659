import type { Instruction, Program } from "./program.ts";

const MOST_MEMORY_BYTES = 8 * 1024 * 1024;
/** Three entries to each choice that is still open. */
const DEEPEST_TRAIL = 3 * 1_000_000;

/** The steps that matching may still take. */
export interface Budget {
  steps: number;
}

/** Treating it as a mismatch could open what the pattern guards. */
export class TooCostlyError extends Error {
  constructor() {
    super("the input is too costly to match against a regular expression");
  }
}

/**
 * One search. It backtracks as JavaScript does, but never tries a fork twice at one position, which makes it
 * linear in the text. Lookarounds and backreferences can cost more than that, and the budget ends them.
 */
class Search {
  readonly captures: number[];
  readonly #program: Program;
  readonly #text: string;
  readonly #from: number;
  readonly #budget: Budget;
  /** One bit for each state at each position. */
  #tried = new Uint8Array(64);

  constructor(program: Program, text: string, from: number, budget: Budget) {
    this.captures = new Array(2 * program.groups.length + 2).fill(-1);
    this.#program = program;
    this.#text = text;
    this.#from = from;
    this.#budget = budget;
  }

  /** Where the match from `at` ends, or -1. `marked` collects the bits that it sets. */
  run(start: Instruction, at: number, marked?: number[]): number {
    const { captures } = this;
    const text = this.#text;
    const budget = this.#budget;
    // To undo: an instruction to resume with its position and `idle`, or a capture slot with its former value.
    const trail: (Instruction | number)[] = [];
    let current: Instruction | undefined = start;
    // How many open repetitions have taken nothing yet.
    let idle = 0;
    for (;;) {
      if (--budget.steps < 0 || trail.length > DEEPEST_TRAIL) throw new TooCostlyError();
      if (!current) {
        const undone = trail.pop();
        if (undone === undefined) return -1;
        if (typeof undone === "number") captures[undone] = trail.pop() as number;
        else {
          current = undone;
          idle = trail.pop() as number;
          at = trail.pop() as number;
        }
        continue;
      }
      const instruction: Instruction = current;
      if (instruction.op === "accept") return at;
      let holds = true;
      switch (instruction.op) {
        case "take": {
          const index: number = instruction.step === 1 ? at : at - 1;
          holds = index >= 0 && index < text.length && instruction.accepts(text.charCodeAt(index));
          at += instruction.step;
          idle = 0;
          break;
        }
        case "fork":
          holds = this.#isFirstTry(instruction.state + idle, at, marked);
          if (holds) trail.push(at, idle, instruction.otherwise);
          break;
        case "assert":
          holds = instruction.holds(text, at);
          break;
        case "save":
        case "forget":
          trail.push(captures[instruction.slot] as number, instruction.slot);
          captures[instruction.slot] = instruction.op === "save" ? at : -1;
          if (instruction.op === "forget") {
            trail.push(captures[instruction.slot + 1] as number, instruction.slot + 1);
            captures[instruction.slot + 1] = -1;
          }
          break;
        case "enter":
          idle++;
          break;
        case "leave":
          holds = idle === 0;
          break;
        case "look":
          budget.steps -= captures.length;
          for (let slot = 2; slot < captures.length; slot++) trail.push(captures[slot] as number, slot);
          holds = this.#looksAt(instruction.body, at) !== instruction.negate;
          break;
        case "repeat": {
          const length = this.#repeatedLength(instruction, at);
          holds = length >= 0;
          at += length * instruction.step;
          if (length > 0) idle = 0;
        }
      }
      current = holds ? instruction.next : undefined;
    }
  }

  /** What a successful look passed through did not fail, so it may be tried again. */
  #looksAt(body: Instruction, at: number): boolean {
    const marked: number[] = [];
    if (this.run(body, at, marked) === -1) return false;
    for (const bit of marked) this.#tried[bit >> 3] = (this.#tried[bit >> 3] as number) & ~(1 << (bit & 7));
    return true;
  }

  #isFirstTry(state: number, at: number, marked: number[] | undefined): boolean {
    const bit = (at - this.#from) * this.#program.states + state;
    // With a backreference, whether a fork fails depends on what was captured before it.
    if (this.#program.hasBackreference || bit < 0 || bit >= MOST_MEMORY_BYTES * 8) return true;
    const byte = bit >> 3;
    if (byte >= this.#tried.length) {
      const larger = new Uint8Array(Math.min(2 * byte, MOST_MEMORY_BYTES));
      larger.set(this.#tried);
      this.#tried = larger;
      this.#budget.steps -= larger.length >> 6;
    }
    const before = this.#tried[byte] as number;
    this.#tried[byte] = before | (1 << (bit & 7));
    if (this.#tried[byte] === before) return false;
    if (marked && marked.length >= DEEPEST_TRAIL) throw new TooCostlyError();
    marked?.push(bit);
    return true;
  }

  /** The length of what the group captured when the text repeats it at `at`, or -1. */
  #repeatedLength({ groups, ignoreCase, step }: Extract<Instruction, { op: "repeat" }>, at: number): number {
    const captured = groups.map((slot) => capturedAt(this.#text, this.captures, slot)).find(Boolean) ?? "";
    const start = step === 1 ? at : at - captured.length;
    const found = start < 0 ? "" : this.#text.slice(start, start + captured.length);
    this.#budget.steps -= captured.length;
    return (ignoreCase ? found.toUpperCase() === captured.toUpperCase() : found === captured) ? captured.length : -1;
  }
}

function spanAt(captures: readonly number[], slot: number): [number, number] | undefined {
  const [start = -1, end = -1] = [captures[slot], captures[slot + 1]];
  return start === -1 || end === -1 ? undefined : [start, end];
}

function capturedAt(text: string, captures: readonly number[], slot: number): string | undefined {
  const span = spanAt(captures, slot);
  return span && text.slice(...span);
}

/** It always has `indices`, as with the flag d, though only by number. */
function resultOf({ groups }: Program, text: string, captures: readonly number[]): RegExpExecArray {
  const indices = [spanAt(captures, 0), ...groups.map((_, index) => spanAt(captures, 2 * index + 2))];
  const texts = indices.map((span) => span && text.slice(...span));
  let named: Record<string, string | undefined> | undefined;
  for (const [index, { name }] of groups.entries()) {
    if (name === undefined) continue;
    named ??= Object.create(null) as Record<string, string | undefined>;
    named[name] ??= texts[index + 1];
  }
  return Object.assign(texts, { index: captures[0], input: text, groups: named, indices }) as RegExpExecArray;
}

/** The first match that starts between `from` and `until`, as `exec` gives it. */
export function search(
  program: Program,
  text: string,
  [from, until]: [number, number],
  budget: Budget,
): RegExpExecArray | null {
  const attempt = new Search(program, text, from, budget);
  for (let at = from; at <= until; at++) {
    const end = attempt.run(program.start, at);
    if (end === -1) continue;
    attempt.captures[0] = at;
    attempt.captures[1] = end;
    return resultOf(program, text, attempt.captures);
  }
  return null;
}
