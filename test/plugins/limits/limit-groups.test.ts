import { beforeEach, expect, it } from "vitest";
import { pulsegate } from "../../cli/run.ts";
import { useGateway } from "../../support/hooks.ts";

const gateway = useGateway();

const member = (id, settings = {}) => ({
  id,
  uri: `/${id}`,
  plugins: { "limit-count": { group: "shop", count: 1, time_window: 60, ...settings } },
});
const write = (route) => gateway.admin("PUT", `routes/${route.id}`, route);

beforeEach(() => gateway.put("configs", { routes: [member("a")] }));

it.each([{ count: 2 }, { time_window: 1 }, { key: "host" }, { rejected_code: 429 }])(
  "refuses a member that differs by %j, and changes nothing",
  async (difference) => {
    const { status, body } = await write(member("b", difference));
    expect([status, body.error_msg]).toEqual([400, expect.stringMatching(/group conf mismatched.*route \[a\]/)]);
    expect((await gateway.admin("GET", "routes/b")).status).toBe(404);
  },
);

it.each([
  ["spells out a default", { key: "remote_addr", rejected_code: 503 }],
  ["has its own _meta", { _meta: { priority: 1 } }],
  ["is disabled", { count: 2, _meta: { disable: true } }],
  ["is in another group", { count: 2, group: "shop 2" }],
])("accepts a member that %s", async (_, settings) => {
  expect((await write(member("b", settings))).status).toBe(201);
});

it("holds consumers and services to the group too", async () => {
  const { plugins } = member("b", { count: 2 });
  expect((await gateway.admin("PUT", "consumers/ann", { username: "ann", plugins })).status).toBe(400);
  expect((await gateway.admin("POST", "services", { plugins })).status).toBe(400);
});

it("changes a group through its only member, or through the whole configuration", async () => {
  expect((await write(member("a", { count: 2 }))).status).toBe(200);
  expect((await write(member("b", { count: 2 }))).status).toBe(201);
  expect((await write(member("a", { count: 3 }))).status).toBe(400);
  await gateway.put("configs", { routes: [member("a", { count: 3 }), member("b", { count: 3 })] });
  await gateway.admin("DELETE", "routes/a");
  expect((await write(member("b", { count: 4 }))).status).toBe(200);
});

it("refuses a whole configuration whose members differ, online and offline", async () => {
  const document = { routes: [member("a"), member("b"), member("c", { count: 2 })] };
  const { status, body } = await gateway.admin("PUT", "configs", document);
  expect([status, JSON.stringify(body)]).toEqual([400, expect.stringContaining("group conf mismatched")]);
  const { code, output } = await pulsegate("validate gateway.json", { files: { "gateway.json": document } });
  expect([code, output]).toEqual([1, expect.stringContaining("group conf mismatched")]);
});
