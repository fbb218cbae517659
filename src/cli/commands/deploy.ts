import type { Run } from "../invocation.ts";
import { deploy } from "../project/deploy.ts";

export const run: Run = ({ args, host }) => deploy(host.cwd, args);
