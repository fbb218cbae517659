import { type ConfigFile, readConfigFile, spellFinding } from "../file/config-file.ts";
import { checkOffline, checkOnGateway } from "../findings.ts";
import { Client } from "../gateway/client.ts";
import type { Run } from "../invocation.ts";
import { loadPlugins } from "../project/plugins.ts";
import { configFileName } from "../project/root.ts";
import { plural } from "../terminal.ts";

export const run: Run = async (invocation) => {
  const { flags, host, terminal } = invocation;
  const name = configFileName(invocation);
  const plugins = await loadPlugins(invocation);
  const file = readConfigFile(name, host, plugins);
  const check = (read: ConfigFile) =>
    flags.server
      ? checkOnGateway(read, plugins, new Client(invocation), { warnings: true })
      : checkOffline(read, plugins);
  const findings = Array.isArray(file) ? file : await check(file);
  terminal.printAll(
    findings.map((finding) => ({
      text: spellFinding(name, finding),
      colour: finding.severity === "error" ? "red" : "yellow",
    })),
  );
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const fails = errors > 0 || (flags.strict && findings.length > 0);
  const faults = errors > 0 ? plural(errors, "error") : `${plural(findings.length, "warning")}, which --strict refuses`;
  terminal.print(fails ? `${name} has ${faults}.` : `${name} is valid.`);
  return fails ? 1 : 0;
};
