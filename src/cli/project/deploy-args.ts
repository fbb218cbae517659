const ALIASES = new Map([
  ["c", "config"],
  ["e", "env"],
  ["h", "help"],
  ["x-new-config", "experimental-new-config"],
]);

/** The flags that choose which Worker is meant, and in which account. */
export const TARGET_FLAGS = ["config", "cwd", "env", "env-file", "name", "profile"];

export interface DeployArgs {
  /** Each flag under its full name. Values are kept only for those that choose the target. */
  flags: Map<string, string[]>;
  /** Words that may be the path of the Worker's entry. */
  others: string[];
}

/** Reads arguments as wrangler does, which also takes `--envFile`, `--e`, `-e=name` and several values after a list. */
export function parseDeployArgs(args: readonly string[]): DeployArgs {
  const parsed: DeployArgs = { flags: new Map(), others: [] };
  let open: { name: string; values: string[] } | undefined;
  for (const arg of args) {
    const [, spelling, joined] = /^--?([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    if (spelling !== undefined) {
      const kebab = spelling.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
      const name = ALIASES.get(kebab) ?? kebab;
      open = { name, values: parsed.flags.get(name) ?? [] };
      parsed.flags.set(name, open.values);
    }
    const value = spelling === undefined ? arg : joined;
    if (value === undefined) continue;
    if (open && TARGET_FLAGS.includes(open.name)) open.values.push(value);
    else parsed.others.push(value);
    if (open?.name !== "env-file") open = undefined;
  }
  return parsed;
}
