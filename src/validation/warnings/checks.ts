import { windowModeOf } from "../../config/schemas/checks.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Remark } from "../../plugin-api/index.ts";

/** Settings for passive checks that can never take effect. */
export function checkRemarks(upstream: Upstream): Remark[] {
  const passive = upstream.checks?.passive ?? {};
  const mode = windowModeOf(passive);
  const remarks: Remark[] = [];
  const unused = (path: string, reason: string) =>
    remarks.push({ path: ["checks", ...path.split(".")], message: `has no effect: ${reason}` });

  for (const side of ["healthy", "unhealthy"] as const) {
    if (mode && passive[side])
      unused(
        `passive.${side}`,
        "mode, max_fails, retry and shm_name choose the window policy, which has no thresholds",
      );
  }
  if (mode !== "shared-dict" && passive.shm_name !== undefined) unused("passive.shm_name", `mode is ${mode}`);
  if (mode !== "shared-dict" && (passive.max_fails ?? 1) > 1) unused("passive.max_fails", `mode is ${mode}`);
  return remarks;
}
