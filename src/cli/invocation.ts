import type { Host, Terminal } from "./terminal.ts";

export const FLAGS = {
  server: {
    type: "string",
    usage: "--server URL",
    about: "the gateway; by default PULSEGATE_SERVER, or the project's local one",
  },
  plugins: { type: "string", usage: "--plugins FILE", about: "your plugins; by default the project's src/plugins.ts" },
  message: { type: "string", short: "m", usage: "--message TEXT", about: "why, for the history; also -m" },
  method: { type: "string", short: "X", usage: "-X METHOD", about: "the request's method; by default GET" },
  header: {
    type: "string",
    short: "H",
    multiple: true,
    usage: "-H HEADER",
    about: 'a header of the request, as "Name: value"; may be repeated',
  },
  yes: { type: "boolean", short: "y", usage: "--yes", about: "delete without asking, and overwrite too" },
  json: { type: "boolean", usage: "--json", about: "write JSON" },
  decrypt: { type: "boolean", usage: "--decrypt", about: "write credentials in the clear" },
  watch: { type: "boolean", usage: "--watch", about: "go on following changes until Ctrl-C" },
  strict: { type: "boolean", usage: "--strict", about: "fail on a warning too" },
} as const;

export type FlagName = keyof typeof FLAGS;
type ValueOf<Flag> = Flag extends { multiple: true } ? string[] : Flag extends { type: "string" } ? string : boolean;
export type Flags = { [Name in FlagName]?: ValueOf<(typeof FLAGS)[Name]> };

/** One run of one command. */
export interface Invocation {
  operands: string[];
  flags: Flags;
  /** Everything after the command's name. */
  args: string[];
  host: Host;
  terminal: Terminal;
}

/** Gives the exit code. */
export type Run = (invocation: Invocation) => Promise<number>;
