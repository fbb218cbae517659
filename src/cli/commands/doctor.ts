import type { Finding } from "../../admin/diagnosis/finding.ts";
import { CommandError } from "../command-error.ts";
import { Client, Refusal } from "../gateway/client.ts";
import type { Run } from "../invocation.ts";
import { type Colour, type Line, plural } from "../terminal.ts";

const COLOURS: Record<Finding["level"], Colour> = { ok: "green", note: "yellow", problem: "red" };
const INDENT = "problem  ".length;

const NO_ADMIN_KEY: Finding = {
  level: "problem",
  message: "The Worker has no ADMIN_KEY, so the Admin API is closed and nothing more could be checked.",
  advice: 'Run "npx wrangler secret put ADMIN_KEY", or locally put it in .dev.vars.',
};

const linesOf = ({ level, message, advice }: Finding): Line[] => [
  { text: level.padEnd(INDENT) + message, colour: COLOURS[level] },
  ...(advice ? [{ text: " ".repeat(INDENT) + advice }] : []),
];

function withoutDiagnosis(error: unknown): { findings: Finding[]; upstreams: string[] } {
  if (!(error instanceof Refusal)) throw error;
  if (error.message.includes("no ADMIN_KEY is set")) return { findings: [NO_ADMIN_KEY], upstreams: [] };
  throw error.status === 401
    ? error
    : new CommandError("This gateway is too old for doctor. Deploy the current release.");
}

/** The gateway asks a few nodes in each call, to stay within what one request may do. */
async function* examine(client: Client): AsyncGenerator<Finding> {
  const { findings, upstreams } = await client.diagnose().catch(withoutDiagnosis);
  yield* findings;
  for (const upstream of upstreams) {
    for (let from: number | undefined = 0; from !== undefined; ) {
      const page = await client.diagnoseNodes(upstream, from);
      yield* page.findings;
      from = page.next;
    }
  }
}

export const run: Run = async (invocation) => {
  const { flags, terminal } = invocation;
  const client = new Client(invocation);
  const findings: Finding[] = [];
  for await (const finding of examine(client)) {
    findings.push(finding);
    if (!flags.json) terminal.printAll(linesOf(finding));
  }
  const problems = findings.filter(({ level }) => level === "problem").length;
  const summary = `\n${client.origin} has ${problems === 0 ? "no problem" : plural(problems, "problem")}.`;
  terminal.print(flags.json ? JSON.stringify(findings, null, 2) : summary);
  return problems === 0 ? 0 : 1;
};
