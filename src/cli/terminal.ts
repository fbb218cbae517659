import { createInterface } from "node:readline";

type Stream<Kind> = Kind & { isTTY?: boolean };

/** What a command may use of its process. */
export interface Host {
  cwd: string;
  env: Readonly<Record<string, string | undefined>>;
  stdin: Stream<NodeJS.ReadableStream>;
  stdout: Stream<NodeJS.WritableStream>;
  stderr: NodeJS.WritableStream;
  /** A question would go unseen, whatever standard input is: this is CI, or a script that captures the output. */
  isUnattended?: boolean;
}

const COLOURS = { bold: 1, red: 31, green: 32, yellow: 33 };
export type Colour = keyof typeof COLOURS;

export interface Line {
  text: string;
  colour?: Colour | undefined;
}

/** Text from a file or a gateway must not be able to steer the terminal. */
const printable = (text: string) => text.replace(/[^\P{Cc}\n\t]/gu, "\uFFFD");

export const UNCHANGED = "Nothing was changed.";

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Results go to standard output, and everything else to standard error. */
export class Terminal {
  readonly #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  print(...lines: (Line | string)[]): void {
    this.printAll(lines);
  }

  printAll(lines: readonly (Line | string)[]): void {
    const { stdout, env } = this.#host;
    const painted = lines.map((line) => {
      if (typeof line === "string") return `${printable(line)}\n`;
      const text = printable(line.text);
      return line.colour && stdout.isTTY && !env.NO_COLOR
        ? `\x1b[${COLOURS[line.colour]}m${text}\x1b[0m\n`
        : `${text}\n`;
    });
    stdout.write(painted.join(""));
  }

  warn(text: string): void {
    this.#host.stderr.write(`${printable(text)}\n`);
  }

  /** Makes way for the next screenful: a file or a pipe gets an empty line. */
  clear(): void {
    this.#host.stdout.write(this.#host.stdout.isTTY ? "\x1b[H\x1b[2J" : "\n");
  }

  /** False for a script, which must not wait for an answer that its author never planned for. */
  get isAttended(): boolean {
    return Boolean(this.#host.stdin.isTTY) && !this.#host.isUnattended;
  }

  /** Undefined when there is nobody to ask. */
  async confirm(question: string): Promise<boolean | undefined> {
    const { stdin, stderr } = this.#host;
    if (!stdin.isTTY) return undefined;
    stderr.write(`${question} [y/N] `);
    const answers = createInterface({ input: stdin, terminal: false });
    const { value = "" } = await answers[Symbol.asyncIterator]().next();
    answers.close();
    return /^y(?:es)?$/i.test(value.trim());
  }
}
