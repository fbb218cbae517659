import type { Run } from "../invocation.ts";
import { deploy } from "../project/deploy.ts";
import { warnOfLegacyEncoding } from "../project/wrangler-config.ts";

export const run: Run = (invocation) => {
  warnOfLegacyEncoding(invocation);
  return deploy(invocation.host.cwd, invocation.args);
};
