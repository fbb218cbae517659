import { describe, expect, test } from "vitest";
import { buildProduct } from "./product.ts";
import { simulate } from "./simulation.ts";

const SEEDS = [1, 2, 3, 4];

const product = await buildProduct();

describe("through random edits, faults and restarts", { timeout: 300_000 }, () => {
  test("small fleets keep every invariant", async () => {
    const runs = [];
    for (const seed of SEEDS) runs.push(await simulate(product, { seed, isolates: seed * 2 - 1, episodes: 2 }));
    for (const situation of ["probedUpstreams", "silentUpstreams", "outages", "talliedFailures", "revisions"])
      expect(Math.max(...runs.map((run) => run[situation])), situation).toBeGreaterThan(0);
  });

  test("a fleet on relays keeps every invariant", async () => {
    const { relayCalls } = await simulate(product, { seed: 12, isolates: 150, episodes: 1 });
    expect(relayCalls).toBeGreaterThan(150 * 60);
  });

  test("a seed repeats exactly", async () => {
    const scenario = { seed: 7, isolates: 3, episodes: 1 };
    expect(await simulate(product, scenario)).toEqual(await simulate(product, scenario));
  });
});

describe("the simulation fails, and names its seed", { timeout: 300_000 }, () => {
  const MUTANTS = {
    "the alarm's re-arm": {
      mutations: [
        {
          file: "durable-objects/alarm.ts",
          remove: "if (wanted !== undefined) await this.#storage.setAlarm(Math.max(Math.ceil(wanted), Date.now()));",
        },
      ],
      complaint: "did not converge|has no alarm|probes where",
    },
    "the health object's arming": {
      mutations: [
        { file: "durable-objects/upstream-health.ts", remove: "this.#alarm.keep(() => this.#checker.nextWorkAt())" },
      ],
      complaint: "has no alarm",
    },
    "the health object's revision check": {
      mutations: [
        { file: "src/health/checker/checker.ts", remove: "if (settings.revision <= this.#state.revision) return;" },
      ],
      complaint: "probes where|an idle alarm|were counted as 0",
    },
    "the isolate's revision checks": {
      mutations: [
        {
          file: "src/config/configuration.ts",
          remove: "if (this !== Configuration.EMPTY && !isLater(snapshot, this.version)) return this;",
        },
        { file: "src/config/published.ts", remove: "isLater(header, held)", leave: "true" },
      ],
      complaint: "went back from revision",
    },
    "the emptying of the report buffer": {
      mutations: [{ file: "src/health/view/outbox.ts", remove: "this.#reports = [];" }],
      complaint: "were counted as",
    },
  };

  test.for(Object.entries(MUTANTS))("without %s", async ([, { mutations, complaint }]) => {
    const mutant = await buildProduct(mutations);
    const search = async () => {
      for (let seed = 1; seed <= 30; seed++) await simulate(mutant, { seed, isolates: 5, episodes: 3 });
    };
    await expect(search()).rejects.toThrow(new RegExp(`^Seed (\\d+) failed.* --seed \\1 .*(${complaint})`, "s"));
  });

  test("a mutation whose text is gone is refused", async () => {
    await expect(buildProduct([{ file: "src/health/checker/checker.ts", remove: "no such text" }])).rejects.toThrow(
      "exactly once",
    );
  });
});
