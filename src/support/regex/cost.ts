import type { Branches, Part } from "./syntax.ts";

/** Upper bounds for a plain backtracking engine: how many ways a part can match, and the steps to try them all. */
interface Cost {
  ways: number;
  steps: number;
}

const ONE: Cost = { ways: 1, steps: 1 };

function costOfChoice(branches: Branches, length: number): Cost {
  const total = { ways: 0, steps: 0 };
  for (const parts of branches) {
    let ways = 1;
    for (const part of parts) {
      const cost = costOf(part, length);
      total.steps += ways * cost.steps;
      ways *= cost.ways;
    }
    total.ways += ways;
    total.steps += 1;
  }
  return total;
}

function costOf(node: Part, length: number): Cost {
  if (node.type === "backreference") return { ways: 1, steps: length + 1 };
  if (node.type === "repetition") {
    const { ways, steps } = costOf(node.part, length);
    const most = Math.min(node.max, node.min + length);
    const paths = ways ** most;
    return { ways: (most - node.min + 1) * paths, steps: (most + 1) * paths * steps };
  }
  if (!("branches" in node)) return ONE;
  const cost = costOfChoice(node.branches, length);
  return node.type === "lookaround" ? { ways: 1, steps: cost.steps } : cost;
}

export function isAnchored(pattern: Branches, flags: string): boolean {
  return !flags.includes("m") && pattern.every(([first]) => first?.type === "position" && first.source === "^");
}

/** No text of `length` characters takes a backtracking engine more steps than this. */
export function worstCaseSteps(pattern: Branches, flags: string, length: number): number {
  const { ways, steps } = costOfChoice(pattern, length);
  return (ways + steps) * (isAnchored(pattern, flags) ? 1 : length + 1);
}
