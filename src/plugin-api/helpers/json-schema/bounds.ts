import { compileRegex } from "../../index.ts";
import type { Lookup } from "./parts.ts";

/**
 * The library calls `new RegExp` for each pattern, and has no setting for that. A custom format could stand in for
 * `pattern`, but not for `patternProperties`. So for the length of one synchronous validation, that constructor gives
 * out the gateway's own expressions, which no text can hang.
 */
export function withBoundedPatterns(patterns: readonly string[]): <Result>(work: () => Result) => Result {
  if (patterns.length === 0) return (work) => work();
  const native = RegExp;
  const bounded = new Map(patterns.map((pattern) => [pattern, compileRegex(pattern)]));
  const standIn = new Proxy(native, {
    construct: (_, [source, flags]) => (flags === "u" && bounded.get(source)) || new native(source, flags),
  });
  return (work) => {
    globalThis.RegExp = standIn;
    try {
      return work();
    } finally {
      globalThis.RegExp = native;
    }
  };
}

/** Throws a RangeError once `most` references were followed. Where alternatives recur, each level can double them. */
export function withBoundedReferences(lookup: Lookup, most: number): Lookup {
  let left = most;
  return new Proxy(lookup, {
    get(_, uri: string) {
      if (--left < 0) throw new RangeError("too many references");
      return lookup[uri];
    },
  });
}
