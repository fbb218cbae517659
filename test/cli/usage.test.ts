import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse as parseToml } from "smol-toml";
import { describe, expect, test } from "vitest";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";
import { cloneProject, npmRun } from "../support/project.ts";
import { pulsegate } from "./run.ts";

test.each([
  ["", "Usage: pulsegate COMMAND"],
  ["snyc a.yaml", 'did you mean "sync"'],
  ["sync", "FILE is missing"],
  ["sync a.yaml b.yaml", "Too many"],
  ["sync a.yaml --yes=no", "--yes takes no value"],
  ["sync a.yaml --server --yes", "--server needs a value"],
  ["status --wacth", 'did you mean "watch"'],
  ["status --key=hunter2", "Unknown option --key"],
  ["status", "PULSEGATE_SERVER"],
  ["status --server http://admin:hunter2@127.0.0.1", "no user"],
  ["status --server localhost", "must be a URL"],
  ["validate missing.yaml", "no such file"],
  ["validate .", "directory"],
  ["dev", "wrangler is not installed"],
])("pulsegate %s exits 2 and says why", async (line, message) => {
  const { code, stdout, stderr, cwd } = await pulsegate(line);
  expect({ code, stdout, files: readdirSync(cwd) }).toEqual({ code: 2, stdout: "", files: [] });
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/hunter2|^\s+at /m);
});

test.each([
  ["--help", /validate \[FILE\]/],
  ["sync --help", /--yes +delete without asking/],
  ["--version", /^\d+\.\d+\.\d+\n$/],
])("pulsegate %s", async (line, text) => {
  expect(await pulsegate(line)).toMatchObject({ code: 0, stdout: expect.stringMatching(text) });
});

test("npm run cli works in a checkout that has not been built, and keeps the exit code", async () => {
  const project = cloneProject({ "a.yaml": "routs: []" });
  const { code, output } = await npmRun(project, "cli", {}, ["validate", "a.yaml"]).finished;
  expect({ code, output }).toEqual({ code: 1, output: expect.stringContaining('did you mean "routes"') });
});

describe("reaching the gateway", () => {
  const [server, elsewhere] = [useOrigin(), useOrigin()];
  const dump = (env, files = {}) => pulsegate(`dump --server ${server.url}`, { env, files });
  const keySent = () => server.requests.at(-1).headers["x-api-key"];

  test("--server outranks PULSEGATE_SERVER, and ADMIN_KEY outranks .dev.vars", async () => {
    await dump({ PULSEGATE_SERVER: elsewhere.url, ADMIN_KEY: "given\n" }, { ".dev.vars": "ADMIN_KEY=local" });
    expect([keySent(), elsewhere.requests]).toEqual(["given", []]);
    await dump({}, { ".dev.vars": "ADMIN_KEY=local" });
    expect(keySent()).toBe("local");
  });

  test.each([
    ["no key", {}, "echo", "ADMIN_KEY variable"],
    ["a key of two lines", { ADMIN_KEY: "hunter2\nmore" }, "echo", "line break"],
    ["a server that is no gateway", { ADMIN_KEY: "hunter2" }, "echo", "not as a Pulsegate gateway"],
    [
      "a redirect",
      { ADMIN_KEY: "hunter2" },
      (_, response) => response.writeHead(307, { location: elsewhere.url }).end(),
      "redirects",
    ],
  ])("explains %s without giving the key away", async (_, env, behaviour, message) => {
    server.behave(behaviour);
    const { code, output } = await dump(env);
    expect({ code, output }).toEqual({ code: 2, output: expect.stringContaining(message) });
    expect(output).not.toContain("hunter2");
    expect(elsewhere.requests).toEqual([]);
  });

  test("diff exits 2, not 1, when the gateway is down", async () => {
    const env = { ADMIN_KEY: "key", PULSEGATE_SERVER: `http://127.0.0.1:${await closedPort()}` };
    const result = await pulsegate("diff a.yaml", { env, files: { "a.yaml": "routes: []" } });
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("ECONNREFUSED") });
  });

  test("says that a write whose reply was lost may have been made", async () => {
    server.behave((request, response) =>
      request.method === "GET" ? response.end('{"list": []}') : response.destroy(),
    );
    const { stderr } = await pulsegate(`rollback 0 --server ${server.url}`, { env: { ADMIN_KEY: "key" } });
    expect(stderr).toContain("may have been made");
  });
});

describe("init", () => {
  test("leaves a directory that is in use alone", async () => {
    const { code, stderr, cwd } = await pulsegate("init .", { files: { "notes.txt": "mine" } });
    expect([code, readdirSync(cwd)]).toEqual([2, ["notes.txt"]]);
    expect(stderr).toContain("not an empty directory");
  });

  test("gives a project the Worker settings that the tests run with", () => {
    const settingsIn = (path) => ({ ...parseToml(readFileSync(join(PROJECT_ROOT, path), "utf8")), name: 0, build: 0 });
    expect(settingsIn("template/wrangler.toml")).toEqual(settingsIn("wrangler.toml"));
  });
});
