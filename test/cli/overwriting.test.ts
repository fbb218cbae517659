import { readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { envFor, pulsegate } from "./run.ts";

const gateway = useGateway();
const run = (line, options = {}) => pulsegate(line, { env: envFor(gateway), ...options });
const route = (id, uri = `/${id}`) => ({ id, uri, plugins: {} });
const routes = async () => (await gateway.admin("GET", "configs")).body.routes;
const never = () => expect.unreachable("nothing should be asked");

/** Types `typed`, and keeps what was on the screen at that moment. */
function typing(typed) {
  const answer = ({ stdout, stderr }) => {
    answer.shown = stdout + stderr;
    return typed;
  };
  return answer;
}

let start: number;
beforeEach(async () => {
  start = (await gateway.put("configs", { routes: [route("a"), route("b")] })).revision;
});

describe("rollback", () => {
  test.each([
    ["n\n", 1, 2],
    ["y\n", 0, 0],
  ])("to 0 shows what would go, and asks: %j", async (typed, code, left) => {
    const answer = typing(typed);
    expect((await run("rollback 0", { answer })).code).toBe(code);
    expect(answer.shown).toMatch(/0 to create, 0 to update, 2 to delete.*revision 0\? That is the empty/s);
    expect(await routes()).toHaveLength(left);
  });

  test("shows the sum of the revisions that it undoes", async () => {
    await gateway.put("routes/a", route("a", "/second"));
    await gateway.put("routes/a", route("a", "/third"));
    await gateway.put("routes/brief", route("brief"));
    await gateway.admin("DELETE", "routes/brief");
    await gateway.admin("DELETE", "routes/b");
    const answer = typing("n\n");
    await run(`rollback ${start}`, { answer });
    expect(answer.shown).toMatch(/create routes\/b.*update routes\/a.*- uri: \/third\n\+ uri: \/a\n/s);
    expect(answer.shown).toContain("1 to create, 1 to update, 0 to delete.");
  });

  test("mentions a credential that would change, and does not show it", async () => {
    const withKey = (key) => gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key } } });
    await withKey("hunter2-old");
    await withKey("hunter2-new");
    const answer = typing("n\n");
    await run(`rollback ${start + 1}`, { answer });
    expect(answer.shown).toContain("update consumers/ada");
    expect(answer.shown).not.toContain("hunter2");
  });

  test("leaves alone what was written while it asked", async () => {
    const answer = () => gateway.put("routes/late", route("late")).then(() => "y\n");
    expect((await run("rollback 0", { answer })).code).toBe(2);
    expect(await routes()).toHaveLength(3);
  });

  test.each([
    ["with no terminal", "rollback 0", {}],
    ["with --yes", "rollback 0 --yes", { answer: never }],
    ["where a question would go unseen", "rollback 0", { answer: never, isUnattended: true }],
  ])("goes ahead %s", async (_, line, options) => {
    expect((await run(line, options)).code).toBe(0);
    expect(await routes()).toEqual([]);
  });
});

test("sync asks before it overwrites, and not before it creates", async () => {
  const files = { "new.json": { routes: ["a", "b", "c"].map((id) => route(id)) } };
  expect((await run("sync new.json", { files, answer: never })).code).toBe(0);
  files["new.json"].routes[0].uri = "/other";
  const answer = typing("n\n");
  expect((await run("sync new.json", { files, answer })).code).toBe(1);
  expect(answer.shown).toContain("Overwrite 1 resource on http");
  expect((await routes())[0].uri).toBe("/a");
});

describe("dump", () => {
  const MINE = `# ours
routes:
  - {id: a, uri: /a, plugins: {}}
consumers:
  - {username: ada, plugins: {key-auth: {key: hunter2}}}
`;
  const textIn = ({ cwd }) => readFileSync(join(cwd, "a.yaml"), "utf8");

  test.each([
    ["n\n", 1, /^# ours/],
    ["y\n", 0, /uri: \/b/],
  ])("shows what a file would lose, and asks: %j", async (typed, code, text) => {
    const answer = typing(typed);
    const result = await run("dump a.yaml", { files: { "a.yaml": MINE }, answer });
    expect([result.code, textIn(result)]).toEqual([code, expect.stringMatching(text)]);
    expect(answer.shown).toMatch(/delete consumers\/ada.*comments.*Overwrite a.yaml\?/s);
    expect(answer.shown).toContain("create routes/b");
    expect(answer.shown).not.toContain("hunter2");
  });

  test("asks about a file that is no configuration, and not about one that it would leave as it is", async () => {
    const { cwd, code } = await run("dump a.yaml", { files: { "a.yaml": "my: [notes" }, answer: typing("y\n") });
    expect([code, (await run("dump a.yaml", { cwd, answer: never })).code]).toEqual([0, 0]);
  });

  test("with no terminal it overwrites, and keeps a copy of anything but a dump", async () => {
    const result = await run("dump a.yaml", { files: { "a.yaml": MINE } });
    const [, copy] = /a copy is kept in (.*)/.exec(result.stderr);
    expect([result.code, readFileSync(copy, "utf8")]).toEqual([0, MINE]);
    rmSync(dirname(copy), { recursive: true });

    await gateway.admin("DELETE", "routes/b");
    expect((await run("dump a.yaml", { cwd: result.cwd })).stderr).toMatch(/^Wrote/);
    expect(textIn(result)).not.toContain("/b");
  });
});
