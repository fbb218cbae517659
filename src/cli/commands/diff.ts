import { renderChanges } from "../changes.ts";
import type { Run } from "../invocation.ts";
import { makePlan } from "../plan.ts";

export const run: Run = async (invocation) => {
  const { changes } = await makePlan(invocation);
  invocation.terminal.printAll(renderChanges(changes));
  return changes.length > 0 ? 1 : 0;
};
