const MiB = 1024 * 1024;

/** Bounds on what an operator may store. docs/limits.md gives each. */
export const LIMITS = {
  resourceBytes: 1.5 * MiB,
  /** Below KV's 25 MiB, and small enough for an isolate to hold two revisions while it changes over. */
  configurationBytes: 16 * MiB,
  /** Parsing YAML takes many times its size in memory. */
  yamlBytes: 0.5 * MiB,
  jsonDepth: 32,
  valuesPerResource: 100_000,
  /** More than fit in `configurationBytes`. */
  resourcesPerDocument: 150_000,
  findingsPerResource: 100,
  problemsPerDocument: 20_000,
  nodesPerUpstream: 1000,
  /** A resource is stored in one SQLite row of at most 2 MB, and encryption makes it longer. */
  recordBytes: 1.8 * MiB,
  revisionsKept: 200,
  authorCharacters: 200,
  messageCharacters: 1000,
} as const;
