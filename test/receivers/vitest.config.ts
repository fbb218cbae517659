import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/receivers/**/*.test.ts"],
    testTimeout: 120_000,
    hookTimeout: 60_000,
    maxWorkers: 1,
    expect: { poll: { timeout: 40_000, interval: 100 } },
  },
});
