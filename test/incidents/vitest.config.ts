import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/incidents/*.test.ts"],
    testTimeout: 600_000,
    hookTimeout: 60_000,
    maxWorkers: 1,
    expect: { poll: { timeout: 20_000, interval: 25 } },
  },
});
