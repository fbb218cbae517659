import type { Run } from "../invocation.ts";
import { loadPlugins } from "../project/plugins.ts";
import { fileSchemaText } from "../schema/file-schema.ts";

export const run: Run = async (invocation) => {
  invocation.host.stdout.write(await fileSchemaText(await loadPlugins(invocation)));
  return 0;
};
