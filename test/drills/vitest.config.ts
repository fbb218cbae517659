import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/drills/*.drill.ts"],
    reporters: "verbose",
    fileParallelism: false,
    testTimeout: 180_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 50 } },
  },
});
