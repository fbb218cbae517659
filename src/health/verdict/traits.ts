/** What tells one attempt from another, as hashes. A trait is absent where it is unknown or cannot have mattered. */
export interface Traits {
  /** The method, path and query. */
  url?: number | undefined;
  /** The method and path, with every id in the path made alike. */
  endpoint?: number | undefined;
  client?: number | undefined;
  isolate?: number | undefined;
  /** The isolate's data centre. */
  place?: string | undefined;
}

/** An attempt as it is remembered. */
export interface Mark extends Traits {
  node: string;
  /** When it ended. */
  at: number;
  /** How many good answers in a row it stands for, where that may be more than one. */
  times?: number;
  /** Bytes. Set only for a request large enough that a sound node may refuse it. */
  bulk?: { head: number; body: number } | undefined;
}

export const REQUEST_TRAITS = ["url", "endpoint", "client"] as const;
export const SOURCE_TRAITS = [...REQUEST_TRAITS, "isolate"] as const;

/** Failures with more values of a trait than this have nothing in common there. */
export const FEW = 3;

export const valuesOf = <Trait extends keyof Traits>(marks: readonly Traits[], trait: Trait) =>
  new Set(marks.map((mark) => mark[trait]));

/** Whether these failures predict that `request` fails too. They do not if they share a trait that it lacks. */
export function predicts(failures: readonly Traits[], request: Traits): boolean {
  return SOURCE_TRAITS.every((trait) => {
    const values = valuesOf(failures, trait);
    const isShared = values.size > 0 && values.size <= FEW && !values.has(undefined);
    return !isShared || request[trait] === undefined || values.has(request[trait]);
  });
}
