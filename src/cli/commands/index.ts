import type { FlagName, Run } from "../invocation.ts";

export interface Command {
  about: string;
  /** Each in brackets when it may be left out. */
  operands?: string;
  /** Absent when every argument goes to wrangler. */
  flags?: FlagName[];
  load(): Promise<{ run: Run }>;
}

export const COMMANDS = new Map<string, Command>(
  Object.entries({
    init: {
      about: "make a project that runs and deploys",
      operands: "DIR",
      flags: [],
      load: () => import("./init.ts"),
    },
    dev: {
      about:
        "run the project locally and apply each save of pulsegate.yaml, unless --no-sync; other arguments go to wrangler dev",
      load: () => import("./dev.ts"),
    },
    deploy: {
      about: "deploy the project; arguments go to wrangler deploy",
      load: () => import("./deploy.ts"),
    },
    validate: {
      about: "check a file, offline unless --server is given; exits 1 when it has errors",
      operands: "[FILE]",
      flags: ["plugins", "strict", "server"],
      load: () => import("./validate.ts"),
    },
    schema: {
      about: "print a JSON Schema of the file, for an editor to complete and check it",
      flags: ["plugins"],
      load: () => import("./schema.ts"),
    },
    explain: {
      about: "say which route a request takes and why, from a file or a gateway; exits 1 when none does",
      operands: "URL [FILE]",
      flags: ["method", "header", "server", "plugins", "json"],
      load: () => import("./explain.ts"),
    },
    diff: {
      about: "show what sync would change; exits 1 when there is something",
      operands: "[FILE]",
      flags: ["server", "plugins"],
      load: () => import("./diff.ts"),
    },
    sync: {
      about: "make the gateway's configuration that of the file",
      operands: "[FILE]",
      flags: ["server", "plugins", "yes", "message", "watch"],
      load: () => import("./sync.ts"),
    },
    dump: {
      about: "write the gateway's configuration to a file or standard output",
      operands: "[FILE]",
      flags: ["server", "plugins", "json", "decrypt", "yes"],
      load: () => import("./dump.ts"),
    },
    import: {
      about: "turn an OpenAPI 3 document into a configuration file, on standard output",
      operands: "FILE",
      flags: ["json"],
      load: () => import("./import.ts"),
    },
    rollback: {
      about: "return to revision N; without N, list the latest revisions",
      operands: "[N]",
      flags: ["server", "message", "yes"],
      load: () => import("./rollback.ts"),
    },
    reencrypt: {
      about: "put every credential under the first key of DATA_KEY; exits 1 when the old key must stay",
      flags: ["server", "message"],
      load: () => import("./reencrypt.ts"),
    },
    status: {
      about: "show the health and the traffic of each node",
      flags: ["server", "watch", "json"],
      load: () => import("./status.ts"),
    },
    doctor: {
      about: "check a gateway's keys, bindings, storage and reach; exits 1 when it finds a problem",
      flags: ["server", "json"],
      load: () => import("./doctor.ts"),
    },
    drain: {
      about: "send a node no new requests, in one upstream or in all that have it",
      operands: "[UPSTREAM] NODE",
      flags: ["server", "yes"],
      load: async () => ({ run: (await import("./drain.ts")).drain }),
    },
    undrain: {
      about: "let a drained node take requests again",
      operands: "[UPSTREAM] NODE",
      flags: ["server"],
      load: async () => ({ run: (await import("./drain.ts")).undrain }),
    },
  }),
);
