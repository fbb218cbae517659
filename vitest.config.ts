import { defineConfig } from "vitest/config";

/** Slower suites. Each has an npm script of its name, so that `npm test` stays short. */
const APART = {
  fleet: ["test/{config,counters,health,pulse,telemetry}/**/*.test.ts", "test/admin/faults.test.ts"],
  commands: ["test/{cli,commands}/**/*.test.ts"],
};
/** These need other settings, and have their own configuration files. */
const OTHERS = "test/{browser,etcd,incidents,package,receivers,simulation}/**";

const suite = (name: string, include: string[], exclude: string[] = []) => ({
  test: {
    name,
    include,
    exclude,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    expect: { poll: { timeout: 20_000, interval: 25 } },
  },
});

export default defineConfig({
  test: {
    projects: [
      suite("gateway", ["test/**/*.test.ts"], [OTHERS, ...Object.values(APART).flat()]),
      ...Object.entries(APART).map(([name, include]) => suite(name, include)),
    ],
  },
});
