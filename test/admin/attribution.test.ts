import { expect, test } from "vitest";
import { envFor, pulsegate } from "../cli/run.ts";
import { useGateway } from "../support/hooks.ts";
import { expectRefusal, ROUTE, revisionOf } from "./helpers.ts";

const gateway = useGateway();
const latest = async () => (await gateway.admin("GET", "revisions")).body.list[0];

test.each([
  ["PUT", "routes/1", ROUTE],
  ["POST", "routes", ROUTE],
  ["PATCH", "routes/1", { desc: "patched" }],
  ["DELETE", "routes/1"],
  ["PUT", "configs", { routes: [] }],
  ["POST", "revisions/1/restore"],
])("%s %s records who and why", async (method, path, body = undefined) => {
  const said = { author: "Ada <ada@example.com>", message: `${method} ${path}` };
  await gateway.admin(method, path, body, {
    headers: { "x-change-author": said.author, "x-change-message": said.message },
  });
  const summary = await latest();
  expect(summary).toMatchObject(said);
  expect((await gateway.admin("GET", `revisions/${summary.revision}`)).body).toMatchObject(said);
});

test("a write without the headers has neither field, and one with too long a header is refused", async () => {
  await gateway.admin("PUT", "routes/1", ROUTE, { headers: { "x-change-author": " " } });
  expect(Object.keys(await latest())).toEqual(["revision", "time", "cause", "total", "changes"]);
  const revision = await revisionOf(gateway);
  const headers = { "x-change-message": "m".repeat(1001) };
  await expectRefusal(
    gateway.admin("DELETE", "routes/1", undefined, { headers }),
    400,
    expect.stringContaining("X-Change-Message"),
  );
  expect(await revisionOf(gateway)).toBe(revision);
});

test("the command sends them in any script, and lists them", async () => {
  const env = { ...envFor(gateway), PULSEGATE_AUTHOR: "Zoë" };
  await pulsegate("sync f.json --yes -m 閉じる\nnow", { env, files: { "f.json": { routes: [] } } });
  expect(await latest()).toMatchObject({ author: "Zoë", message: "閉じる now" });
  expect((await pulsegate("rollback", { env })).output).toContain("deleted routes/1 (Zoë: 閉じる now)");
});
