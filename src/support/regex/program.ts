import { remember } from "../bounded-map.ts";
import type { Branches, Capture, Group, Part, Repetition } from "./syntax.ts";

const MOST_INSTRUCTIONS = 20_000;
const DEEPEST_NESTING = 64;

/** What a pattern does at one place. Each instruction names the one that follows it. */
export type Instruction =
  | { op: "accept" }
  /** Takes one character, leftward when `step` is -1. */
  | { op: "take"; accepts(code: number): boolean; step: number; next: Instruction }
  | { op: "assert"; holds(text: string, at: number): boolean; next: Instruction }
  | Fork
  | { op: "save"; slot: number; next: Instruction }
  | { op: "forget"; slot: number; next: Instruction }
  /** These two surround an optional repetition, which fails if it takes nothing. */
  | { op: "enter"; next: Instruction }
  | { op: "leave"; next: Instruction }
  | { op: "look"; body: Instruction; negate: boolean; next: Instruction }
  | { op: "repeat"; groups: number[]; ignoreCase: boolean; step: number; next: Instruction };

/** Tries `next`, and `otherwise` if that fails. `state` is the first of its numbers in the matcher's memory. */
interface Fork {
  op: "fork";
  state: number;
  next: Instruction;
  otherwise: Instruction;
}

export interface Program {
  start: Instruction;
  size: number;
  states: number;
  /** The capturing groups in order. */
  groups: readonly Capture[];
  hasBackreference: boolean;
}

interface Mode {
  flags: string;
  step: 1 | -1;
  /** How many repetitions that could be empty are open here. */
  open: number;
}

const ACCEPT: Instruction = { op: "accept" };

/** The engine's own test of one character, so that classes and case folding mean just what they do there. */
function characterTest(source: string, flags: string): (code: number) => boolean {
  const regex = new RegExp(source, flags);
  const known: (boolean | undefined)[] = new Array(128);
  const test = (code: number) => regex.test(String.fromCharCode(code));
  return (code) => {
    if (code >= known.length) return test(code);
    known[code] ??= test(code);
    return known[code];
  };
}

function positionTest(source: string, flags: string): (text: string, at: number) => boolean {
  if (source === "^" && !flags.includes("m")) return (_text, at) => at === 0;
  if (source === "$" && !flags.includes("m")) return (text, at) => at === text.length;
  const regex = new RegExp(source, `${flags}y`);
  return (text, at) => {
    regex.lastIndex = at;
    return regex.test(text);
  };
}

function flagsWithin({ flagsOn, flagsOff }: Group, flags: string): string {
  return [...new Set(flags + flagsOn)].filter((flag) => !flagsOff.includes(flag)).join("");
}

function groupsIn(node: Part, depth = 1): Capture[] {
  if (depth > DEEPEST_NESTING) throw new SyntaxError("the regular expression is nested too deeply");
  if (node.type === "repetition") return groupsIn(node.part, depth);
  const inner = "branches" in node ? node.branches.flat().flatMap((part) => groupsIn(part, depth + 1)) : [];
  return node.type === "capture" ? [node, ...inner] : inner;
}

/** Builds from the end of the pattern to its start, so that what follows each part is already there. */
class Builder {
  readonly groups: Capture[];
  readonly #tests = new Map<string, (code: number) => boolean>();
  size = 0;
  states = 0;
  hasBackreference = false;

  constructor(pattern: Branches) {
    this.groups = pattern.flat().flatMap((part) => groupsIn(part));
  }

  choice(branches: Branches, mode: Mode, next: Instruction): Instruction {
    return branches
      .map((parts) =>
        (mode.step === 1 ? parts.toReversed() : parts).reduce((rest, part) => this.#part(part, mode, rest), next),
      )
      .reduceRight((otherwise, branch) => this.#fork(mode, branch, otherwise));
  }

  #count(): void {
    if (++this.size > MOST_INSTRUCTIONS)
      throw new SyntaxError("the regular expression is too large once its {n,m} counts are written out");
  }

  #fork({ open }: Mode, next: Instruction, otherwise: Instruction): Fork {
    this.#count();
    const state = this.states;
    this.states += open + 1;
    return { op: "fork", state, next, otherwise };
  }

  #slotOf(group: Capture): number {
    return 2 * (this.groups.indexOf(group) + 1);
  }

  #part(node: Part, mode: Mode, next: Instruction): Instruction {
    this.#count();
    const { flags, step } = mode;
    switch (node.type) {
      case "group":
        return this.choice(node.branches, { ...mode, flags: flagsWithin(node, flags) }, next);
      case "capture": {
        const slot = this.#slotOf(node);
        const [first, last] = step === 1 ? [slot, slot + 1] : [slot + 1, slot];
        return {
          op: "save",
          slot: first,
          next: this.choice(node.branches, mode, { op: "save", slot: last, next }),
        };
      }
      case "repetition":
        return this.#repetition(node, mode, next);
      case "backreference": {
        this.hasBackreference = true;
        const meant = this.groups.filter(({ name }, index) => node.to === name || node.to === index + 1);
        const groups = meant.map((group) => this.#slotOf(group));
        return { op: "repeat", groups, ignoreCase: flags.includes("i"), step, next };
      }
      case "position":
        return { op: "assert", holds: positionTest(node.source, flags), next };
      case "lookaround": {
        const inner: Mode = { flags, step: node.isBehind ? -1 : 1, open: 0 };
        return { op: "look", body: this.choice(node.branches, inner, ACCEPT), negate: node.negate, next };
      }
      case "character": {
        const { source } = node;
        const accepts = remember(this.#tests, `${flags}/${source}`, () => characterTest(source, flags));
        return { op: "take", accepts, step, next };
      }
    }
  }

  #repetition({ part, min, max, greedy }: Repetition, mode: Mode, next: Instruction): Instruction {
    const slots = groupsIn(part).map((group) => this.#slotOf(group));
    const once = (within: Mode, then: Instruction) =>
      slots.reduce(
        (rest, slot): Instruction => {
          this.#count();
          return { op: "forget", slot, next: rest };
        },
        this.#part(part, within, then),
      );
    const optional = (then: Instruction | undefined) => {
      const fork = this.#fork(mode, next, next);
      const after = then ?? fork;
      fork[greedy ? "next" : "otherwise"] =
        part.type === "character"
          ? once(mode, after)
          : { op: "enter", next: once({ ...mode, open: mode.open + 1 }, { op: "leave", next: after }) };
      return fork;
    };
    let rest = next;
    if (max === Number.POSITIVE_INFINITY) rest = optional(undefined);
    else for (let count = min; count < max; count++) rest = optional(rest);
    for (let count = 0; count < min; count++) rest = once(mode, rest);
    return rest;
  }
}

/** `flags` holds only those that change what a part matches: i, m and s. */
export function buildProgram(pattern: Branches, flags: string): Program {
  const builder = new Builder(pattern);
  const start = builder.choice(pattern, { flags, step: 1, open: 0 }, ACCEPT);
  const { size, states, groups, hasBackreference } = builder;
  return { start, size, states, groups, hasBackreference };
}
