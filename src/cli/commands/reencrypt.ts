import { Client } from "../gateway/client.ts";
import type { Run } from "../invocation.ts";
import { plural } from "../terminal.ts";

export const run: Run = async (invocation) => {
  const { terminal } = invocation;
  const result = await new Client(invocation).reencrypt();
  for (const warning of result.warnings) terminal.warn(`warning: ${warning}`);
  const counts = `${plural(result.resources, "resource")} and ${plural(result.history, "earlier version")}`;
  terminal.print(`Encrypted ${counts} anew. The gateway is at revision ${result.revision}.`, result.message);
  return result.old_key_can_go ? 0 : 1;
};
