import { type Document, isAlias, isMap, isNode, isScalar, isSeq, type Node, type Pair, visit } from "yaml";
import type { Path } from "../../support/json.ts";

/** Found in one pass, since the library walks the whole file for each alias that it resolves. */
function aliasTargets(tree: Document): Map<unknown, Node | undefined> {
  const anchored = new Map<string, Node>();
  const targets = new Map<unknown, Node | undefined>();
  visit(tree, {
    Node(_, node) {
      if (isAlias(node)) targets.set(node, anchored.get(node.source));
      else if (node.anchor) anchored.set(node.anchor, node);
    },
  });
  return targets;
}

/** Gives the node at a path or, when there is none, the nearest that holds it. It follows aliases and merges. */
export function locator(tree: Document): (path: Path) => Node | null {
  const targets = aliasTargets(tree);
  const follow = (node: unknown) => targets.get(node) ?? node;

  function pairOf(holder: unknown, name: string): Pair | undefined {
    const firstIn = (sources: unknown[]) => sources.map((source) => pairOf(follow(source), name)).find(Boolean);
    if (isSeq(holder)) return firstIn(holder.items);
    if (!isMap(holder)) return undefined;
    const merged = holder.items.filter(({ key }) => isScalar(key) && typeof key.value === "symbol");
    const own = holder.items.find(({ key }) => isScalar(key) && key.value === name);
    return own ?? firstIn(merged.map(({ value }) => value));
  }

  return (path) => {
    let found = tree.contents;
    let holder: unknown = tree.contents;
    for (const step of path) {
      const pair = isSeq(holder) ? undefined : pairOf(holder, String(step));
      const child = isSeq(holder) ? holder.items[Number(step)] : pair?.value;
      const next = pair?.key ?? child;
      if (!isNode(next)) break;
      found = next;
      holder = follow(child);
    }
    return found;
  };
}
