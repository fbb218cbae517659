import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ensureLocalKeys } from "../../src/cli/project/keys.ts";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { useGateway } from "../support/hooks.ts";
import { ADMIN_KEY } from "../support/keys.ts";
import { closedPort } from "../support/origin.ts";
import { runIn, temporaryDirectory } from "../support/project.ts";
import { CLI, envFor, pulsegate } from "./run.ts";

const gateway = useGateway();
const listing = (...ids) => `routes:\n${ids.map((id) => `  - {id: ${id}, uri: /${id}, plugins: {}}\n`).join("")}`;
const routeIds = async () => (await gateway.admin("GET", "configs")).body.routes.map(({ id }) => id).sort();

describe("in a project", () => {
  const project = () =>
    temporaryDirectory({ "pulsegate.yaml": listing("a"), ".dev.vars": `ADMIN_KEY=${ADMIN_KEY}`, "src/index.ts": "" });

  test("the file is pulsegate.yaml and the gateway is the local one, from a subdirectory too", async () => {
    const options = { cwd: join(project(), "src"), env: { PORT: new URL(gateway.url).port, ADMIN_KEY: "production" } };
    expect((await pulsegate("validate", options)).output).toBe("../pulsegate.yaml is valid.\n");
    expect((await pulsegate("sync -m first", options)).code).toBe(0);
    expect((await pulsegate("diff", options)).output).toBe("No differences.\n");
    expect((await pulsegate("rollback", options)).stdout).toContain("created routes/a (first)");
    expect((await pulsegate("dump", options)).stdout).toContain("uri: /a");
  });

  test.each([
    [() => `--port ${new URL(gateway.url).port}`, /Port \d+ is taken.*--port/],
    [() => "--port=http", /--port must be a number/],
    [() => "--port", /--port must be a number/],
  ])("dev takes its port from --port (%#)", async (flag, message) => {
    const cwd = project();
    symlinkSync(join(PROJECT_ROOT, "node_modules"), join(cwd, "node_modules"));
    expect(await pulsegate(`dev ${flag()}`, { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
  });

  test("a local gateway that is not running is explained", async () => {
    const result = await pulsegate("status", { cwd: project(), env: { PORT: String(await closedPort()) } });
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("npm run dev") });
  });
});

test("sync --watch applies each save, keeps the last good one, and spares what the file never listed", async () => {
  await gateway.put("configs", { routes: [{ id: "theirs", uri: "/theirs", plugins: {} }] });
  const cwd = temporaryDirectory({ "a.yaml": listing("a", "b") });
  const path = join(cwd, "a.yaml");
  const watcher = runIn(cwd, [...CLI, "sync", "a.yaml", "--watch"], envFor(gateway));
  await expect.poll(routeIds).toEqual(["a", "b", "theirs"]);
  await expect.poll(watcher.output).toContain("Keeping 1 resource that a.yaml never listed (routes/theirs)");

  for (const [save, message] of [
    [() => writeFileSync(path, `${listing("a")}  - {uri: /c, plugin: {}}`), "a.yaml:3: error: routes[1].plugin"],
    [() => writeFileSync(path, ""), "empty or cut off"],
    [() => rmSync(path), "no such file"],
  ]) {
    save();
    await expect.poll(watcher.output).toContain(message);
    expect(await routeIds()).toEqual(["a", "b", "theirs"]);
  }

  writeFileSync(`${path}~`, listing("a", "c"));
  renameSync(`${path}~`, path);
  await expect.poll(routeIds).toEqual(["a", "c", "theirs"]);
  watcher.pressCtrlC();
  await watcher.finished;
});

test("sync --watch asks at a terminal before its first deletion", async () => {
  await gateway.put("configs", { routes: [{ id: "theirs", uri: "/theirs", plugins: {} }] });
  const options = { files: { "a.yaml": listing("a") }, env: envFor(gateway), answer: () => "n\n" };
  expect((await pulsegate("sync a.yaml --watch", options)).code).toBe(1);
  expect(await routeIds()).toEqual(["theirs"]);
});

test("wrangler's file in a legacy code page gets a warning with its line", async () => {
  const files = { "wrangler.toml": Buffer.from('[vars]\nWORD = "café"\n', "latin1") };
  expect((await pulsegate("deploy --dry-run", { files })).stderr).toMatch(
    /^wrangler.toml:2: warning: .*save it as UTF-8/,
  );
});

describe(".dev.vars", () => {
  const TEXT = "# café\nADMIN_KEY=mine\nDATA_KEY: old\n";
  const utf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");

  function withKeysAdded(bytes) {
    const directory = temporaryDirectory({ ".dev.vars": bytes });
    const text = () => readFileSync(join(directory, ".dev.vars"));
    return { text, run: () => ensureLocalKeys(directory, () => {}) };
  }

  test.each([
    ["UTF-8", TEXT],
    ["UTF-16LE", utf16(TEXT.replaceAll("\n", "\r\n"))],
    ["UTF-16BE", utf16(TEXT.trimEnd()).swap16()],
    ["UTF-16 with no mark", utf16(TEXT).subarray(2)],
    ["UTF-16 to which 0.1.0 added keys", Buffer.concat([utf16(TEXT), Buffer.from(`\nADMIN_KEY=${"a".repeat(64)}\n`)])],
  ])("in %s keeps its text and gains only the key that it lacks", (_, bytes) => {
    const { text, run } = withKeysAdded(bytes);
    const keys = run();
    expect(keys).toMatchObject({ ADMIN_KEY: "mine", DATA_KEY: "old" });
    expect(text().toString()).toBe(`${TEXT}VIEWER_KEY=${keys.VIEWER_KEY}\n`);
  });

  test.each([
    ["a legacy code page", Buffer.from(TEXT, "latin1"), /^\.dev\.vars:1: .*save it as UTF-8/],
    ["two encodings", Buffer.concat([Buffer.from(TEXT), Buffer.from("A=b\n", "utf16le")]), /^\.dev\.vars:4: /],
  ])("in %s is refused and left alone", (_, bytes, message) => {
    const { text, run } = withKeysAdded(bytes);
    expect(run).toThrow(message);
    expect(text()).toEqual(bytes);
  });

  test("in UTF-16 gives the other commands their key", async () => {
    const files = { ".dev.vars": utf16(`ADMIN_KEY=${ADMIN_KEY}`) };
    expect((await pulsegate(`status --server ${gateway.url}`, { files })).code).toBe(0);
  });
});
