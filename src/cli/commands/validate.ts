import { readConfigFile, spellFinding } from "../file/config-file.ts";
import { checkOffline } from "../findings.ts";
import type { Run } from "../invocation.ts";
import { loadPlugins } from "../project/plugins.ts";
import { plural } from "../terminal.ts";

export const run: Run = async (invocation) => {
  const { operand: name, host, terminal } = invocation;
  const file = readConfigFile(name, host);
  const findings = Array.isArray(file) ? file : checkOffline(file, await loadPlugins(invocation));
  terminal.printAll(
    findings.map((finding) => ({
      text: spellFinding(name, finding),
      colour: finding.severity === "error" ? "red" : "yellow",
    })),
  );
  const errors = findings.filter(({ severity }) => severity === "error").length;
  terminal.print(errors === 0 ? `${name} is valid.` : `${name} has ${plural(errors, "error")}.`);
  return errors === 0 ? 0 : 1;
};
