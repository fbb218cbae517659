import { isAnchored, worstCaseSteps } from "./regex/cost.ts";
import { type Budget, search } from "./regex/matcher.ts";
import { buildProgram, type Program } from "./regex/program.ts";
import { type Branches, parsePattern } from "./regex/syntax.ts";

/** PCRE forms that JavaScript accepts but reads as something else. */
const MISREAD = /\\[AZzhHQRKGe]|\\[px]\{|\[:[a-z]+:\]/;
const LONGEST_PATTERN = 8192;
const LONGEST_TEXT = 2 ** 27;
const NATIVE_STEPS = 200_000;
const MATCHER_STEPS = 2_000_000;
const STEPS_PER_CHARACTER = 32;

/** The length up to which no text can keep the runtime's own engine busy for long. */
function nativeLimit(pattern: Branches, flags: string, { size }: Program): number {
  const perCharacter = Math.min(4 * size + 4, LONGEST_PATTERN);
  let limit = -1;
  for (let length = 8; length <= LONGEST_TEXT; length *= 2) {
    if (!(worstCaseSteps(pattern, flags, length) <= NATIVE_STEPS + perCharacter * length)) break;
    limit = length;
  }
  return limit;
}

/**
 * A RegExp that no text can hang. The runtime's engine runs it when the worst case for a text of that length
 * is small, and our own matcher otherwise. `test`, `replace` and the rest all go through `exec`.
 */
class BoundedRegExp extends RegExp {
  readonly #program: Program;
  readonly #isAnchored: boolean;
  readonly #nativeLimit: number;
  readonly #budget: Budget = { steps: 0 };

  constructor(source: string | RegExp, flags: string) {
    super(source, flags);
    if (/[^dgimsy]/.test(flags)) throw new SyntaxError("a regular expression takes only the flags i, m and s");
    const partFlags = flags.replace(/[dgy]/g, "");
    const pattern = parsePattern(this.source);
    this.#program = buildProgram(pattern, partFlags);
    this.#isAnchored = isAnchored(pattern, flags);
    this.#nativeLimit = nativeLimit(pattern, flags, this.#program);
  }

  get groupCount(): number {
    return this.#program.groups.length;
  }

  override exec(text: string): RegExpExecArray | null {
    if (text.length <= this.#nativeLimit) return super.exec(text);
    const resumes = this.global || this.sticky;
    const from = resumes ? this.lastIndex : 0;
    // The matches of one global scan share a budget.
    if (from === 0 || this.#budget.steps <= 0) this.#budget.steps = MATCHER_STEPS + STEPS_PER_CHARACTER * text.length;
    const match = this.search(text, from, this.#budget);
    if (resumes) this.lastIndex = match ? match.index + match[0].length : 0;
    return match;
  }

  search(text: string, from: number, budget: Budget): RegExpExecArray | null {
    const until = this.sticky || this.#isAnchored ? Math.min(from, text.length) : text.length;
    return search(this.#program, text, [from, until], budget);
  }
}

function compile(pattern: string, flags: string): BoundedRegExp {
  if (pattern.length > LONGEST_PATTERN)
    throw new SyntaxError(`a regular expression has at most ${LONGEST_PATTERN} characters`);
  const [prefix = "", inlineFlags = ""] = /^\(\?([ims]+)\)/.exec(pattern) ?? [];
  const source = pattern.slice(prefix.length).replaceAll("(?P<", "(?<");
  const misread = MISREAD.exec(source.replaceAll("\\\\", ""));
  if (misread) throw new SyntaxError(`${misread[0]} is PCRE syntax that JavaScript regular expressions lack`);
  return new BoundedRegExp(source, [...new Set(flags + inlineFlags)].join(""));
}

/**
 * Compiles a user's pattern, written as for APISIX. Throws a SyntaxError that says what is wrong.
 * Use the result itself: a RegExp made from its `source` has no protection.
 */
export function compileRegex(pattern: string, flags = ""): RegExp {
  return compile(pattern, flags);
}

export const countGroups = (pattern: string): number => compile(pattern, "").groupCount;

/** A test for the many texts of one request, which share one budget. */
export function compileFilter(pattern: string): (text: string) => boolean {
  const regex = compile(pattern, "");
  const budget = { steps: MATCHER_STEPS };
  return (text) => {
    budget.steps += STEPS_PER_CHARACTER * text.length;
    return regex.search(text, 0, budget) !== null;
  };
}
