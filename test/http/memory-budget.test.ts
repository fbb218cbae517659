import { expect, test, vi } from "vitest";
import { MemoryBudget } from "../../src/http/memory-budget.ts";

const MiB = 1024 * 1024;

test("a claim that lapsed while its request was only held up counts again, once", () => {
  const budget = new MemoryBudget(16 * MiB);
  const claim = { bytes: 0, renewedAt: 0 };
  budget.renew(claim, 10 * MiB, 0);
  expect([budget.mostFor(undefined, 3000), budget.mostFor(undefined, 5000)]).toEqual([5 * MiB, 15 * MiB]);
  budget.renew(claim, 10 * MiB, 5000);
  expect([budget.mostFor(undefined, 6000), budget.mostFor(claim, 6000)]).toEqual([5 * MiB, 15 * MiB]);
  budget.drop(claim);
  budget.drop(claim);
  expect(budget.mostFor(undefined, 6000)).toBe(15 * MiB);
});

test.each([
  [undefined, 48, 0],
  ["0.5", 0.5, 0],
  [64, 64, 0],
  ["48MB", 48, 1],
  ["-1", 48, 1],
])("BODY_MEMORY_MB %j gives %d MiB and %i complaints", async (setting, megabytes, complaints) => {
  vi.resetModules();
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  const { isolateBudget } = await import("../../src/http/memory-budget.ts");
  expect(isolateBudget({ BODY_MEMORY_MB: setting }).mostFor(undefined, 0)).toBe((megabytes * MiB * 15) / 16);
  expect(logged).toHaveBeenCalledTimes(complaints);
  logged.mockRestore();
});
