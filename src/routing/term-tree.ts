import { firstNotBefore } from "../support/sorted.ts";

/** A branch with no more terms than this is listed at once, so that looking for what it lacks takes no search. */
const FEW_TERMS = 16;
/** Sorts directly after the slash that ends a token. */
const AFTER_SLASH = "0";

/**
 * The terms that begin with one row of tokens. It stands on a range of a sorted list, and grows a branch when that is
 * first asked for, so making a tree costs nothing.
 */
export class TermTree {
  /** The tokens that lead here. */
  readonly prefix: string;
  /** How many terms it holds. */
  size: number;
  readonly #sorted: readonly string[];
  readonly #start: number;
  readonly #end: number;
  readonly #branches = new Map<string, TermTree>();
  #isListed = false;

  constructor(sorted: readonly string[], prefix = "", start = 0, end = sorted.length) {
    this.prefix = prefix;
    this.size = end - start;
    this.#sorted = sorted;
    this.#start = start;
    this.#end = end;
  }

  branch(token: string): TermTree | undefined {
    if (this.#isListed || this.#end - this.#start <= FEW_TERMS) return this.branches().get(token);
    return this.#branches.get(token) ?? this.#search(token);
  }

  branches(): ReadonlyMap<string, TermTree> {
    for (let position = this.#start; !this.#isListed && position < this.#end; ) {
      const term = this.#sorted[position] as string;
      const token = term.slice(this.prefix.length, term.indexOf("/", this.prefix.length));
      const branch = this.#branches.get(token) ?? this.#search(token);
      position = branch ? branch.#end : position + 1;
    }
    this.#isListed = true;
    return this.#branches;
  }

  /** False when it had the term already. */
  add(term: string): boolean {
    const token = term.slice(this.prefix.length, term.indexOf("/", this.prefix.length));
    let branch = this.branch(token);
    if (!branch) {
      branch = new TermTree([], `${this.prefix}${token}/`);
      this.#branches.set(token, branch);
    }
    const isNew = branch.prefix.length < term.length ? branch.add(term) : branch.size === 0;
    if (isNew && branch.prefix.length === term.length) branch.size++;
    if (isNew) this.size++;
    return isNew;
  }

  #search(token: string): TermTree | undefined {
    const prefix = `${this.prefix}${token}/`;
    const start = firstNotBefore(this.#sorted, prefix, this.#start, this.#end);
    if (start === this.#end || !this.#sorted[start]?.startsWith(prefix)) return undefined;
    const end = firstNotBefore(this.#sorted, this.prefix + token + AFTER_SLASH, start, this.#end);
    const branch = new TermTree(this.#sorted, prefix, start, end);
    this.#branches.set(token, branch);
    return branch;
  }
}
