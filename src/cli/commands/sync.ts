import { renderChanges } from "../changes.ts";
import { FileFollower } from "../follower.ts";
import type { Run } from "../invocation.ts";
import { carryOut, isAgreed, makePlan, refuseIfCutOff } from "../plan.ts";

export const run: Run = async (invocation) => {
  const { flags, terminal } = invocation;
  if (flags.watch) return new FileFollower(invocation).follow();
  const plan = await makePlan(invocation);
  terminal.printAll(renderChanges(plan.changes));
  if (plan.changes.length === 0) return 0;
  refuseIfCutOff(plan);
  if (!(await isAgreed(plan, invocation))) return 1;
  await carryOut(plan, terminal);
  return 0;
};
