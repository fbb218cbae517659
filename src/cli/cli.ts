import { parseArgs } from "node:util";
import { suggestName } from "../support/near-name.ts";
import { CommandError, ERROR_EXIT_CODE, exitCodeAfter } from "./command-error.ts";
import { COMMANDS, type Command } from "./commands/index.ts";
import { FLAGS, type Flags, type Invocation } from "./invocation.ts";
import { ownManifest } from "./project/own-package.ts";
import { type Host, Terminal } from "./terminal.ts";

const usageOf = (name: string, { operands, flags = [] }: Command) =>
  ["Usage: pulsegate", name, operands, ...flags.map((flag) => `[${FLAGS[flag].usage}]`)].filter(Boolean).join(" ");

const helpRow = (term: string, about: string) => `  ${term.padEnd(25)}${about}`;

const overview = () =>
  [
    "Usage: pulsegate COMMAND [--help]\n",
    ...[...COMMANDS].map(([name, { operands = "", about }]) => helpRow(`${name} ${operands}`, about)),
    "\nThe gateway is named by --server or PULSEGATE_SERVER, and its key by ADMIN_KEY. An error exits 2.",
    "In a project, FILE is pulsegate.yaml and the gateway is the local one, unless you name others.",
  ].join("\n");

function helpOf(name: string, command: Command): string {
  const flags = (command.flags ?? []).map((flag) => helpRow(FLAGS[flag].usage, FLAGS[flag].about));
  return [`${usageOf(name, command)}\n`, `  ${command.about}\n`, ...flags].join("\n").trimEnd();
}

function parse(name: string, command: Command, args: string[]): Pick<Invocation, "operands" | "flags"> {
  const { flags: known, operands } = command;
  if (!known) return { operands: [], flags: {} };
  const misuse = (problem: string) => new CommandError(`${problem}\n${usageOf(name, command)}`);

  // Not strict, so that the messages can suggest a name and never repeat a value.
  const { values, positionals, tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  for (const token of tokens.filter((token) => token.kind === "option")) {
    const flag = known.find((candidate) => candidate === token.name);
    if (!flag) throw misuse(`Unknown option ${token.rawName}${suggestName(token.name, known) || "."}`);
    if (FLAGS[flag].type === "boolean" && token.value !== undefined) throw misuse(`--${flag} takes no value.`);
    if (FLAGS[flag].type === "string" && !/^[^-]/.test(token.value ?? "")) throw misuse(`--${flag} needs a value.`);
  }
  const names = operands?.split(" ") ?? [];
  const required = names.find((operand) => !operand.startsWith("["));
  if (positionals.length > names.length) throw misuse("Too many arguments.");
  if (required && !positionals.at(-1)) throw misuse(`${required} is missing.`);
  return { operands: positionals, flags: values as Flags };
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
