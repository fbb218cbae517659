import { remember } from "../support/bounded-map.ts";

// The command runs the gateway's own routing code, which uses what Node 20 lacks.
Map.groupBy ??= <Key, Item>(items: Iterable<Item>, keyOf: (item: Item, index: number) => Key) => {
  const groups = new Map<Key, Item[]>();
  for (const [index, item] of [...items].entries()) remember(groups, keyOf(item, index), () => []).push(item);
  return groups;
};
