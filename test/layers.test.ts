import { globSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { expect, test } from "vitest";
import { PROJECT_ROOT } from "./support/bundle.ts";

/** A file may import from its own folder and from any later row. Folders that share a row are strangers. */
const LAYERS = [
  ["src/index.ts"],
  ["src/package.ts"],
  ["src/gateway.ts", "durable-objects/", "src/cli/"],
  ["src/console/"],
  ["src/admin/"],
  ["src/plugins/"],
  ["src/validation/"],
  ["src/pipeline/"],
  ["src/counters/"],
  ["src/plugin-api/"],
  ["src/upstream/"],
  ["src/pulse/"],
  ["src/routing/", "src/health/"],
  ["src/functions/"],
  ["src/transport/"],
  ["src/config/"],
  ["src/http/"],
  ["src/support/"],
  ["src/env.ts", "src/http/gateway-error.ts"],
];

const IMPORT = /\b(?:import|export)( type\b)?(?:\s*\(?|[^;"]*?\bfrom )"(\.[^"]+)"/g;

function placeOf(file: string) {
  const places = LAYERS.flatMap((parts, row) => parts.map((part) => ({ part, row })));
  const place = places.findLast(({ part }) => file.startsWith(part));
  if (!place) throw new Error(`${file} is in no layer`);
  return place;
}

function upwardImports(file: string, source: string): string[] {
  const from = placeOf(file);
  return [...source.matchAll(IMPORT)].flatMap(([, typesOnly, specifier]) => {
    const target = posix.join(posix.dirname(file), specifier);
    const to = placeOf(target);
    const isAllowed = to.part === from.part || to.row > from.row || (typesOnly && to.part === "durable-objects/");
    return isAllowed ? [] : [`${file} imports ${target}`];
  });
}

test("imports run one way", () => {
  const files = globSync("{src,durable-objects}/**/*.{ts,tsx}", { cwd: PROJECT_ROOT });
  expect(files).toContain("src/gateway.ts");
  expect(files.flatMap((file) => upwardImports(file, readFileSync(join(PROJECT_ROOT, file), "utf8")))).toEqual([]);
});

test.for([
  'import { a } from "../admin/app.ts";',
  'import type {\n  A,\n} from "../admin/app.ts";',
  'export * from "../routing/variables.ts";',
  'import "../admin/app.ts";',
  'const app = await import("../admin/app.ts");',
  'import { Alarm } from "../../durable-objects/alarm.ts";',
])("health may not hold %j", (source) => {
  expect(upwardImports("src/health/example.ts", source)).toHaveLength(1);
});
