import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { runCli } from "../../src/cli/cli.ts";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { ADMIN_KEY } from "../support/keys.ts";
import { temporaryDirectory } from "../support/project.ts";

/** The command as a process of its own. */
export const CLI = [process.execPath, join(PROJECT_ROOT, "src/cli/main.ts")];

export const envFor = (server) => ({ PULSEGATE_SERVER: server.url, ADMIN_KEY });

/**
 * Runs the command in this process, which is far quicker, in a directory that holds `files`.
 * With `answer` it has a terminal, where that function's result is typed at a question.
 */
export async function pulsegate(line, { files = {}, env = {}, cwd = temporaryDirectory(), answer, isUnattended } = {}) {
  for (const [name, content] of Object.entries(files)) {
    const isRaw = typeof content === "string" || Buffer.isBuffer(content);
    writeFileSync(join(cwd, name), isRaw ? content : JSON.stringify(content, null, 2));
  }
  const printed = { stdout: "", stderr: "" };
  const stdin = Object.assign(new PassThrough(), { isTTY: answer !== undefined });
  const capture = (stream) => ({
    write(text) {
      printed[stream] += text;
      if (text.endsWith("[y/N] ")) Promise.resolve(answer(printed)).then((typed) => stdin.end(typed));
    },
  });
  const args = line.split(" ").filter(Boolean);
  const code = await runCli(args, {
    cwd,
    env,
    isUnattended,
    stdin,
    stdout: capture("stdout"),
    stderr: capture("stderr"),
  });
  return { code, ...printed, output: printed.stdout + printed.stderr, cwd };
}
