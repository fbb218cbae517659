import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { buildForDeployment, MOST_KILOBYTES } from "../support/deployment.ts";
import { temporaryDirectory } from "../support/project.ts";

test("the Worker is within its size, and starts with few of the runtime's modules", async () => {
  const outdir = temporaryDirectory();
  expect(await buildForDeployment(outdir)).toBeLessThan(MOST_KILOBYTES);

  // A bundler moves every `import` of one to the top, where each costs every new isolate some milliseconds.
  const imports = readFileSync(join(outdir, "index.js"), "utf8").matchAll(
    /(?:from|import)"((?:node|cloudflare):[^"]+)"/g,
  );
  expect(new Set([...imports].map(([, name]) => name))).toEqual(
    new Set(["cloudflare:workers", "node:buffer", "node:crypto"]),
  );
});
