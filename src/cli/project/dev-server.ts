import { once } from "node:events";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import { CommandError, codeOf } from "../command-error.ts";
import { writeLocalNotes } from "./local-notes.ts";
import { exitCodeOf, OFFLINE, spawnWrangler } from "./wrangler.ts";

export const DEFAULT_PORT = 8787;
const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export interface DevServer {
  url: string;
  /** False when wrangler ended before it was serving. */
  ready: Promise<boolean>;
  /** The exit code, which is 0 after a stop that was asked for. */
  exited: Promise<number>;
  stop(): void;
}

/** The port that `--port` or PORT names, or the default, once it is known to be free. */
export async function gatewayPort(flag?: string): Promise<number> {
  const wanted = flag ?? (process.env.PORT || DEFAULT_PORT);
  const port = Number(wanted);
  if (!Number.isInteger(port) || port < 1 || port > 65535) {
    throw new CommandError(
      `${flag === undefined ? "PORT" : "--port"} must be a number from 1 to 65535, not "${wanted}".`,
    );
  }
  try {
    const trial = createServer((socket) => socket.destroy());
    await once(trial.listen(port, "127.0.0.1"), "listening");
    await once(trial.close(), "close");
    return port;
  } catch (error) {
    const problem = codeOf(error) === "EADDRINUSE" ? "is taken" : `cannot be used (${String(error)})`;
    throw new CommandError(
      `Port ${port} ${problem}. Free it, or name another ${flag === undefined ? "in the PORT variable" : "with --port"}.`,
    );
  }
}

/**
 * Runs the project's Worker under `wrangler dev`, offline and on loopback, until this process is told to stop.
 * Lines of its standard output that match `omit` are not shown.
 */
export function startDevServer(projectDir: string, port: number, args: string[] = [], omit?: RegExp): DevServer {
  const url = `http://127.0.0.1:${port}`;
  writeLocalNotes(projectDir, { url });
  const loopback = ["--ip", "127.0.0.1", "--port", String(port), "--inspector-ip", "127.0.0.1"];
  const child = spawnWrangler(projectDir, ["dev", "--define", "PULSEGATE_DEV:true", ...loopback, ...args], {
    env: OFFLINE,
    // Without the keyboard, wrangler leaves the terminal alone and Ctrl-C stays a signal.
    stdio: ["ignore", omit ? "pipe" : "inherit", "inherit", "ipc"],
  });
  if (child.stdout) createInterface(child.stdout).on("line", (line) => omit?.test(line) || console.log(line));

  let stopping = false;
  function stop(): void {
    stopping = true;
    child.kill("SIGTERM");
  }
  for (const signal of STOP_SIGNALS) process.on(signal, stop);

  const exited = exitCodeOf(child).then((code) => {
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
    writeLocalNotes(projectDir, { url: undefined });
    return stopping ? 0 : code;
  });
  const ready = new Promise<boolean>((resolve) => {
    child.on("message", (message) => String(message).includes("DEV_SERVER_READY") && resolve(true));
    child.on("exit", () => resolve(false));
  });
  return { url, ready, exited, stop };
}
