import { parseArgs } from "node:util";
import { suggestName } from "../support/near-name.ts";
import { CommandError, ERROR_EXIT_CODE, exitCodeAfter } from "./command-error.ts";
import { FLAGS, type FlagName, type Flags, type Invocation, type Run } from "./invocation.ts";
import { ownManifest } from "./project/own-package.ts";
import { type Host, Terminal } from "./terminal.ts";

interface Command {
  about: string;
  /** In brackets when it may be left out. */
  operand?: string;
  /** Absent when every argument goes to wrangler. */
  flags?: FlagName[];
  load(): Promise<{ run: Run }>;
}

const COMMANDS = new Map<string, Command>(
  Object.entries({
    init: {
      about: "make a project that runs and deploys",
      operand: "DIR",
      flags: [],
      load: () => import("./commands/init.ts"),
    },
    dev: { about: "run the project locally; arguments go to wrangler dev", load: () => import("./commands/dev.ts") },
    deploy: {
      about: "deploy the project; arguments go to wrangler deploy",
      load: () => import("./commands/deploy.ts"),
    },
    validate: {
      about: "check a file, offline; exits 1 when it has errors",
      operand: "FILE",
      flags: ["plugins"],
      load: () => import("./commands/validate.ts"),
    },
    diff: {
      about: "show what sync would change; exits 1 when there is something",
      operand: "FILE",
      flags: ["server", "plugins"],
      load: () => import("./commands/diff.ts"),
    },
    sync: {
      about: "make the gateway's configuration that of the file",
      operand: "FILE",
      flags: ["server", "plugins", "yes", "message"],
      load: () => import("./commands/sync.ts"),
    },
    dump: {
      about: "write the gateway's configuration to a file or standard output",
      operand: "[FILE]",
      flags: ["server", "plugins", "json", "decrypt"],
      load: () => import("./commands/dump.ts"),
    },
    rollback: {
      about: "return to revision N; without N, list the latest revisions",
      operand: "[N]",
      flags: ["server", "message"],
      load: () => import("./commands/rollback.ts"),
    },
    reencrypt: {
      about: "put every credential under the first key of DATA_KEY; exits 1 when the old key must stay",
      flags: ["server", "message"],
      load: () => import("./commands/reencrypt.ts"),
    },
    status: {
      about: "show the health of every checked node",
      flags: ["server", "watch", "json"],
      load: () => import("./commands/status.ts"),
    },
  }),
);

const usageOf = (name: string, { operand, flags = [] }: Command) =>
  ["Usage: pulsegate", name, operand, ...flags.map((flag) => `[${FLAGS[flag].usage}]`)].filter(Boolean).join(" ");

const helpRow = (term: string, about: string) => `  ${term.padEnd(16)}${about}`;

const overview = () =>
  [
    "Usage: pulsegate COMMAND [--help]\n",
    ...[...COMMANDS].map(([name, { operand = "", about }]) => helpRow(`${name} ${operand}`, about)),
    "\nThe gateway is named by --server or PULSEGATE_SERVER, and its key by ADMIN_KEY. An error exits 2.",
  ].join("\n");

function helpOf(name: string, command: Command): string {
  const flags = (command.flags ?? []).map((flag) => helpRow(FLAGS[flag].usage, FLAGS[flag].about));
  return [`${usageOf(name, command)}\n`, `  ${command.about}\n`, ...flags].join("\n").trimEnd();
}

function parse(name: string, command: Command, args: string[]): Pick<Invocation, "operand" | "flags"> {
  const { flags: known, operand } = command;
  if (!known) return { operand: "", flags: {} };
  const misuse = (problem: string) => new CommandError(`${problem}\n${usageOf(name, command)}`);

  // Not strict, so that the messages can suggest a name and never repeat a value.
  const { values, positionals, tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  for (const token of tokens.filter((token) => token.kind === "option")) {
    const flag = known.find((candidate) => candidate === token.name);
    if (!flag) throw misuse(`Unknown option ${token.rawName}${suggestName(token.name, known) || "."}`);
    if (FLAGS[flag].type === "boolean" && token.value !== undefined) throw misuse(`--${flag} takes no value.`);
    if (FLAGS[flag].type === "string" && !/^[^-]/.test(token.value ?? "")) throw misuse(`--${flag} needs a value.`);
  }
  if (positionals.length > (operand ? 1 : 0)) throw misuse("Too many arguments.");
  if (operand && !operand.startsWith("[") && !positionals[0]) throw misuse(`${operand} is missing.`);
  return { operand: positionals[0] ?? "", flags: values as Flags };
}

const isHelp = (arg: string) => arg === "--help" || arg === "-h";

async function dispatch([name, ...args]: string[], host: Host, terminal: Terminal): Promise<number> {
  if (name === undefined) {
    terminal.warn(overview());
    return ERROR_EXIT_CODE;
  }
  const show = (text: string) => {
    terminal.print(text);
    return 0;
  };
  if (name === "--version") return show(ownManifest().version);
  if (name === "help" || isHelp(name)) return show(overview());
  if (name.startsWith("-")) throw new CommandError(`Options go after the command.\n${overview()}`);

  const command = COMMANDS.get(name);
  if (!command) {
    throw new CommandError(`Unknown command "${name}"${suggestName(name, [...COMMANDS.keys()]) || "."}\n${overview()}`);
  }
  if (args.some(isHelp)) return show(helpOf(name, command));
  const invocation = { ...parse(name, command, args), args, host, terminal };
  return (await command.load()).run(invocation);
}

/** Runs `pulsegate <args>` and gives its exit code. */
export function runCli(args: string[], host: Host): Promise<number> {
  const terminal = new Terminal(host);
  return exitCodeAfter(
    () => dispatch(args, host, terminal),
    (text) => terminal.warn(text),
  );
}
