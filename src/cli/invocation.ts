import type { Host, Terminal } from "./terminal.ts";

export const FLAGS = {
  server: { type: "string", usage: "--server URL", about: "the gateway; by default PULSEGATE_SERVER" },
  plugins: { type: "string", usage: "--plugins FILE", about: "your plugins; by default the project's src/plugins.ts" },
  message: { type: "string", short: "m", usage: "--message TEXT", about: "why, for the history; also -m" },
  yes: { type: "boolean", usage: "--yes", about: "delete without asking" },
  json: { type: "boolean", usage: "--json", about: "write JSON" },
  decrypt: { type: "boolean", usage: "--decrypt", about: "write credentials in the clear" },
  watch: { type: "boolean", usage: "--watch", about: "keep showing changes until Ctrl-C" },
} as const;

export type FlagName = keyof typeof FLAGS;
export type Flags = { [Name in FlagName]?: (typeof FLAGS)[Name]["type"] extends "string" ? string : boolean };

/** One run of one command. */
export interface Invocation {
  /** Empty when an optional operand was left out. */
  operand: string;
  flags: Flags;
  /** Everything after the command's name. */
  args: string[];
  host: Host;
  terminal: Terminal;
}

/** Gives the exit code. */
export type Run = (invocation: Invocation) => Promise<number>;
