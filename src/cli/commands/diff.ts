import type { Run } from "../invocation.ts";
import { showPlan } from "../plan.ts";

export const run: Run = async (invocation) => ((await showPlan(invocation)).changes.length > 0 ? 1 : 0);
