// npm run simulate -- [--runs N] [--seed N] [--isolates N] [--episodes N]
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { buildProduct } from "./product.ts";
import { simulate } from "./simulation.ts";

const FLEET_SIZES = [1, 3, 8, 20, 50, 8, 120, 20, 500, 2000];

const options = Object.fromEntries(["runs", "seed", "isolates", "episodes"].map((name) => [name, { type: "string" }]));
const given: Record<string, number> = {};
for (const [name, text] of Object.entries(parseArgs({ options }).values)) {
  if (!/^[1-9]\d{0,9}$/.test(text)) {
    console.error(`--${name} takes a whole number above 0`);
    process.exit(2);
  }
  given[name] = Number(text);
}

const { seed: firstSeed = randomInt(1, 2 ** 30), runs = given.seed ? 1 : 50, episodes = 4 } = given;
const product = await buildProduct();
for (let run = 0; run < runs; run++) {
  const scenario = {
    seed: firstSeed + run,
    isolates: given.isolates ?? FLEET_SIZES[run % FLEET_SIZES.length],
    episodes,
  };
  try {
    console.log(JSON.stringify({ ...scenario, ...(await simulate(product, scenario)) }));
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
