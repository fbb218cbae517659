import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT_ROOT } from "./support/bundle.ts";
import { useGateway } from "./support/hooks.ts";

const PAGES = [
  "README.md",
  ...readdirSync(join(PROJECT_ROOT, "docs"), { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(PROJECT_ROOT, page), "utf8");
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");

const gateway = useGateway();

test.each(PAGES)("every link in %s leads somewhere", (page) => {
  const isBroken = (link) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(join(PROJECT_ROOT, target))) return true;
    return (
      anchor !== undefined &&
      !read(target)
        .match(/(?<=^#+ ).*/gm)
        .map(anchorOf)
        .includes(anchor)
    );
  };
  const prose = read(page).replace(/```.*?```|`[^`\n]*\]\([^`\n]*`/gs, "");
  expect((prose.match(/(?<=\]\()(?!https?:)[^)]+/g) ?? []).filter(isBroken)).toEqual([]);
});

test("the manual's routes, upstreams and plugin settings are valid, and every plugin has an entry", async () => {
  const plugins = (await gateway.admin("GET", "plugins/list")).body;
  const examples = PAGES.flatMap((page) => read(page).match(/(?<=```json\n)[^`]+/g) ?? []).map((text) =>
    JSON.parse(text),
  );
  const routes = examples.flatMap((example) => {
    if (example.uri) return [example];
    if (example.nodes && !example.name) return [{ uri: "/", upstream: example }];
    return Object.keys(example).every((key) => plugins.includes(key)) ? [{ uri: "/", plugins: example }] : [];
  });
  expect(routes.length).toBeGreaterThan(5);
  const { body } = await gateway.admin("POST", "configs/validate", { routes });
  expect((body.errors ?? []).filter(({ error }) => !error.startsWith("failed to fetch"))).toEqual([]);

  const manual = PAGES.filter((page) => /plugins\/|functions|observability/.test(page))
    .map(read)
    .join("\n");
  expect(plugins.filter((name) => !manual.includes(`"${name}":`) && !manual.includes(`# ${name}\n`))).toEqual([]);
});
