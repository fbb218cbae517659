import { styleText } from "node:util";
import type { Backends } from "../../examples/backends.ts";
import { MODES } from "../../examples/stand-ins/stand-in.ts";
import type { Outcome } from "./load-examples.ts";

/** What `npm start` prints once everything is up. */
export function welcome(gatewayUrl: string, backends: Backends, outcomes: Outcome[]): string {
  const standIns = backends.standIns.map(({ name, namedUrl }) => `  ${name.padEnd(12)} ${namedUrl}`);
  return [
    "",
    styleText("bold", "Stand-ins"),
    ...standIns,
    `  To break or mend one: PUT ${backends.switchboard.url}/<name>/<${MODES.join("|")}>`,
    ...outcomes.flatMap(describe),
    "",
    `The console is at ${gatewayUrl}/apisix/console`,
    `Pulsegate is at ${gatewayUrl}. Its keys are in .dev.vars. Ctrl-C stops everything.`,
  ].join("\n");
}

function describe({ example, skipped }: Outcome): string[] {
  const title = styleText("bold", example.title);
  if (skipped) return ["", title, `  Not loaded: ${skipped}`];
  const steps = example.steps.flatMap(({ note, commands }) => [styleText("dim", `# ${note}`), ...commands]);
  return ["", title, ...steps.map((line) => `  ${line}`)];
}
