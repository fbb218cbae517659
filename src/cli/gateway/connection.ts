import { join } from "node:path";
import { CommandError } from "../command-error.ts";
import type { Invocation } from "../invocation.ts";
import { DEFAULT_PORT } from "../project/dev-server.ts";
import { DEV_VARS, readDevVars } from "../project/dev-vars.ts";
import { readLocalNotes } from "../project/local-notes.ts";
import { projectAround } from "../project/root.ts";

const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/;

export interface Connection {
  origin: string;
  key: string;
  isLocal: boolean;
  /** Nobody named the gateway, so it is the project's local one. */
  isDefault: boolean;
}

function serverOf(text: string): URL {
  const url = /^\s*https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  const isBare = url && `${url.username}${url.password}${url.search}${url.hash}` === "";
  if (isBare && /^(?:\/apisix\/admin)?\/?$/.test(url.pathname)) return url;
  throw new CommandError("The server must be a URL such as https://gateway.example.com, with no user, path or query.");
}

function localServerOf(project: string | undefined, port: string | undefined): string {
  if (!project) throw new CommandError("Name the gateway with --server URL or PULSEGATE_SERVER.");
  return readLocalNotes(project).url ?? `http://127.0.0.1:${port || DEFAULT_PORT}`;
}

/** Which gateway a command is meant for, and the key to it. */
export function connectionOf({ flags, host: { cwd, env }, terminal }: Invocation): Connection {
  const project = projectAround(cwd);
  const named = flags.server ?? env.PULSEGATE_SERVER;
  const server = serverOf(named || localServerOf(project, env.PORT));
  const isLocal = LOOPBACK.test(server.hostname);
  const keyIn = (directory = cwd) => readDevVars(join(directory, DEV_VARS)).variables.ADMIN_KEY;
  const localKey = () => (isLocal ? keyIn(cwd) || keyIn(project) : undefined);
  // An ADMIN_KEY left in the shell is a deployed gateway's, and so comes second where no gateway is named.
  const key = (named ? env.ADMIN_KEY || localKey() : localKey() || env.ADMIN_KEY)?.trim();
  if (!key && !named)
    throw new CommandError(
      'Start the local gateway with "npm run dev", or name one with --server URL or PULSEGATE_SERVER.',
    );
  if (!key) throw new CommandError("Put the gateway's admin key in the ADMIN_KEY variable.");
  // fetch would refuse it too, but with the key in its message.
  if (/[^ -~]/.test(key))
    throw new CommandError("ADMIN_KEY holds a line break or another character that a header cannot.");
  if (server.protocol === "http:" && !isLocal) terminal.warn("warning: over http:// the key travels unencrypted");
  return { origin: server.origin, key, isLocal, isDefault: !named };
}
