import type { AST } from "@eslint-community/regexpp";

/** Upper bounds for a plain backtracking engine: how many ways a part can match, and the steps to try them all. */
interface Cost {
  ways: number;
  steps: number;
}

const ONE: Cost = { ways: 1, steps: 1 };

function costOfChoice(alternatives: readonly AST.Alternative[], length: number): Cost {
  const total = { ways: 0, steps: 0 };
  for (const { elements } of alternatives) {
    let ways = 1;
    for (const element of elements) {
      const cost = costOf(element, length);
      total.steps += ways * cost.steps;
      ways *= cost.ways;
    }
    total.ways += ways;
    total.steps += 1;
  }
  return total;
}

function costOf(node: AST.Element, length: number): Cost {
  if (node.type === "Backreference") return { ways: 1, steps: length + 1 };
  if (node.type === "Quantifier") {
    const { ways, steps } = costOf(node.element, length);
    const most = Math.min(node.max, node.min + length);
    const paths = ways ** most;
    return { ways: (most - node.min + 1) * paths, steps: (most + 1) * paths * steps };
  }
  if (!("alternatives" in node)) return ONE;
  const cost = costOfChoice(node.alternatives, length);
  return node.type === "Assertion" ? { ways: 1, steps: cost.steps } : cost;
}

export function isAnchored({ alternatives }: AST.Pattern, flags: string): boolean {
  return !flags.includes("m") && alternatives.every(({ elements }) => elements[0]?.raw === "^");
}

/** No text of `length` characters takes a backtracking engine more steps than this. */
export function worstCaseSteps(pattern: AST.Pattern, flags: string, length: number): number {
  const { ways, steps } = costOfChoice(pattern.alternatives, length);
  return (ways + steps) * (isAnchored(pattern, flags) ? 1 : length + 1);
}
