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

/** The lowest bits of a `url` or an `endpoint` hold the method, so that it can be left out of a comparison. */
const METHOD_BITS = 0xff;

export const withMethod = (place: number, method: number): number => (place & ~METHOD_BITS) | (method & METHOD_BITS);

function valueToCompare(traits: Traits, trait: (typeof SOURCE_TRAITS)[number]): number | undefined {
  const value = traits[trait];
  return value !== undefined && (trait === "url" || trait === "endpoint") ? withMethod(value, 0) : value;
}

/**
 * Whether these failures predict that `request` fails too. They do not if they share a trait that it lacks. Another
 * method alone is too small a difference.
 */
export function predicts(failures: readonly Traits[], request: Traits): boolean {
  return SOURCE_TRAITS.every((trait) => {
    const values = new Set(failures.map((failure) => valueToCompare(failure, trait)));
    const isShared = values.size > 0 && values.size <= FEW && !values.has(undefined);
    return !isShared || request[trait] === undefined || values.has(valueToCompare(request, trait));
  });
}
