import { globSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { expect, test } from "vitest";
import { PROJECT_ROOT } from "./support/bundle.ts";

/** A file may import from its own folder and from any later row. Folders that share a row are strangers. */
const LAYERS = [
  ["src/index.ts"],
  ["src/package.ts"],
  ["src/gateway.ts", "durable-objects/", "src/cli/"],
  ["src/mount.ts", "src/console/"],
  ["src/admin/"],
  ["src/plugins/"],
  ["src/validation/"],
  ["src/pipeline/"],
  ["src/counters/"],
  ["src/plugin-api/"],
  ["src/upstream/"],
  ["src/routing/"],
  ["src/pulse/"],
  ["src/health/"],
  ["src/telemetry/"],
  ["src/functions/"],
  ["src/transport/"],
  ["src/config/"],
  ["src/http/"],
  ["src/support/"],
  ["src/env.ts"],
];

/** The list of plugins, those that re-enter the pipeline, and the thin entries over `functions/`. */
const BEYOND_THE_CONTRACT = /^src\/plugins\/(?:index\.ts|batch\/|functions\/)/;
/** What the package exports, and conveniences that a user could write. */
const THE_CONTRACT = /^src\/plugin-api\/(?:index\.ts|helpers\/)/;

const IMPORT = /\b(?:import|export)(?:\s*\(?|[^;"]*?\bfrom )"(\.[^"]+)"/g;

/** Imports of types count like any other. */
const importsOf = (file: string, source: string) =>
  [...source.matchAll(IMPORT)].map(([, specifier]) => posix.join(posix.dirname(file), specifier));

const graph = new Map(
  globSync("{src,durable-objects}/**/*.{ts,tsx}", { cwd: PROJECT_ROOT }).map((file) => [
    file,
    importsOf(file, readFileSync(join(PROJECT_ROOT, file), "utf8")),
  ]),
);

function placeOf(file: string) {
  const places = LAYERS.flatMap((parts, row) => parts.map((part) => ({ part, row })));
  const place = places.find(({ part }) => file.startsWith(part));
  if (!place) throw new Error(`${file} is in no layer`);
  return place;
}

function runsUpward(file: string, target: string): boolean {
  const [from, to] = [placeOf(file), placeOf(target)];
  return to.part !== from.part && to.row <= from.row;
}

function leavesTheContract(file: string, target: string): boolean {
  const folder = /^src\/plugins\/[^/]+/.exec(file)?.[0];
  return !!folder && !BEYOND_THE_CONTRACT.test(file) && !target.startsWith(`${folder}/`) && !THE_CONTRACT.test(target);
}

function cyclesIn(imports: Map<string, string[]>): string[] {
  const cycles = [];
  const done = new Set();
  function visit(file, trail) {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(" > "));
    else if (!done.has(file)) {
      for (const target of imports.get(file) ?? []) visit(target, [...trail, file]);
      done.add(file);
    }
  }
  for (const file of imports.keys()) visit(file, []);
  return cycles;
}

const importsThat = (isWrong) =>
  [...graph].flatMap(([file, targets]) =>
    targets.filter((target) => isWrong(file, target)).map((target) => `${file} imports ${target}`),
  );

test("imports run one way", () => {
  expect(graph.get("src/gateway.ts")).toContain("src/pipeline/isolate.ts");
  expect(importsThat(runsUpward)).toEqual([]);
});

test("imports form no cycle", () => {
  expect(cyclesIn(graph)).toEqual([]);
  expect(cyclesIn(new Map(Object.entries({ a: ["b"], b: ["c"], c: ["b"] })))).toEqual(["b > c > b"]);
});

test("a built-in plugin imports the contract, its own folder and libraries", () => {
  expect(importsThat(leavesTheContract)).toEqual([]);
  for (const target of ["src/pipeline/exchange.ts", "src/plugins/limits/common.ts", "src/plugin-api/hono/run.ts"])
    expect(leavesTheContract("src/plugins/guards/cors.ts", target)).toBe(true);
});

test.for([
  'import { a } from "../admin/app.ts";',
  'import type {\n  A,\n} from "../admin/app.ts";',
  'export * from "../routing/variables.ts";',
  'import "../admin/app.ts";',
  'const app = await import("../admin/app.ts");',
  'import type { Alarm } from "../../durable-objects/alarm.ts";',
])("health may not hold %j", (source) => {
  const file = "src/health/example.ts";
  expect(importsOf(file, source).filter((target) => runsUpward(file, target))).toHaveLength(1);
});
