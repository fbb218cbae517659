import { beforeEach, describe, expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { envFor, pulsegate } from "./run.ts";

const gateway = useGateway();
const run = (line, file, options = {}) =>
  pulsegate(line, { files: { "a.yaml": file ?? "" }, ...options, env: { ...envFor(gateway), ...options.env } });

const route = (id, fields = {}) => ({ id, uri: `/${id}`, upstream_id: "web", ...fields });
const upstreams = [{ id: "web", type: "roundrobin", nodes: { "web.example.com:80": 1 } }];
const START = { routes: [route("a"), route("b")], upstreams };
const azure = (apikey) => ({
  plugins: {
    "azure-functions": { function_uri: "https://f.example.com/api?code=hunter2-query", authorization: { apikey } },
  },
});

async function state() {
  const { body, headers } = await gateway.admin("GET", "configs");
  return { routes: body.routes, revision: Number(/\d+/.exec(headers.get("etag"))[0]) };
}
const routeIds = async () => (await state()).routes.map(({ id }) => id).sort();

beforeEach(() => gateway.put("configs", START));

describe("diff", () => {
  test("exits 0 when equal, whatever the order or the type of ids", async () => {
    await gateway.put("configs", {
      routes: [route("1", { upstream_id: "2" })],
      upstreams: [{ ...upstreams[0], id: "2" }],
    });
    const file = { upstreams: [{ ...upstreams[0], id: 2 }], routes: [{ upstream_id: 2, uri: "/1", id: 1 }] };
    expect(await run("diff a.yaml", file)).toMatchObject({ code: 0, output: "No differences.\n" });
  });

  test("exits 1 when different, shows how, and changes nothing", async () => {
    const before = await state();
    const { code, stdout } = await run("diff a.yaml", { routes: [route("a", { uri: "/new" }), route("c")], upstreams });
    expect(code).toBe(1);
    expect(stdout).toBe(
      [
        "update routes/a\n  upstream_id: web\n- uri: /a\n+ uri: /new\n",
        "create routes/c\n+ upstream_id: web\n+ uri: /c\n",
        "delete routes/b\n- upstream_id: web\n- uri: /b\n",
        "1 to create, 1 to update, 1 to delete.\n",
      ].join("\n"),
    );
    expect(await state()).toEqual(before);
  });

  test("exits 2 for a file that the gateway would refuse, with the line and field", async () => {
    const { code, stderr } = await run("diff a.yaml", "routes:\n  - uri: /a\n    plugins: {}\n    priority: high\n");
    expect(code).toBe(2);
    expect(stderr).toMatch(/^a.yaml:4: error: routes\[0\].priority: wrong type/);
  });

  test("reads a file saved on Windows, with variables and anchors", async () => {
    const text = `x-web: &web {upstream_id: "\${{NAME}}"}
routes: [{<<: *web, id: a, uri: /a}, {<<: *web, id: b, uri: /b}]
upstreams:
  - {id: web, type: roundrobin, nodes: {"web.example.com:80": \${{WEIGHT:=1}}}}
`;
    const file = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
    expect((await run("diff a.yaml", file, { env: { NAME: "web" } })).code).toBe(0);
  });

  test("masks credentials, and says when one has changed", async () => {
    await gateway.put("configs", { routes: ["a", "b"].map((id) => route(id, azure(`hunter2-${id}`))), upstreams });
    const wanted = { routes: ["a", "c"].map((id) => route(id, azure("${{KEY}}"))), upstreams };
    const { code, output } = await run("diff a.yaml", wanted, { env: { KEY: "hunter2-new" } });
    expect(code).toBe(1);
    expect(output).toMatch(/^\+ +apikey: "\*{6} \(changed\)"$/m);
    expect(output).toContain("1 to create, 1 to update, 1 to delete.");
    expect(output).not.toContain("hunter2");
  });
});

describe("sync", () => {
  const withoutB = { routes: [route("a"), route("c")], upstreams };

  test("creates and updates without asking, as one revision", async () => {
    const { revision } = await state();
    const file = { routes: [route("a", { uri: "/new" }), route("b"), route("c")], upstreams };
    const { code, stdout } = await run("sync a.yaml", file);
    expect(code).toBe(0);
    expect(stdout).toContain("+ uri: /new");
    expect(stdout).toContain(`pulsegate rollback ${revision}`);
    expect(await state()).toEqual({ routes: file.routes, revision: revision + 1 });
    expect((await run("diff a.yaml", file)).code).toBe(0);
  });

  test.each([
    ["y\n", 0, ["a", "c"]],
    ["n\n", 1, ["a", "b"]],
    ["\n", 1, ["a", "b"]],
    ["", 1, ["a", "b"]],
  ])("shows the diff, then asks before deleting: %j", async (typed, code, ids) => {
    let shown: string | undefined;
    const answer = ({ stdout, stderr }) => {
      shown = stdout + stderr;
      return typed;
    };
    expect((await run("sync a.yaml", withoutB, { answer })).code).toBe(code);
    expect(shown).toMatch(/delete routes\/b.*Delete 1 resource from http/s);
    expect(await routeIds()).toEqual(ids);
  });

  test("with nobody to ask, deletes only with --yes", async () => {
    expect(await run("sync a.yaml", withoutB)).toMatchObject({ code: 1, stderr: expect.stringContaining("--yes") });
    expect(await routeIds()).toEqual(["a", "b"]);
    expect((await run("sync a.yaml --yes", withoutB)).code).toBe(0);
    expect(await routeIds()).toEqual(["a", "c"]);
  });

  test("leaves alone what was written after the diff was shown", async () => {
    const answer = () => gateway.put("routes/late", route("late")).then(() => "y\n");
    const result = await run("sync a.yaml", withoutB, { answer });
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("changed after this diff") });
    expect(await routeIds()).toEqual(["a", "b", "late"]);
  });

  test("the order of nodes is a change for failover alone", async () => {
    const ordered = (type, ...hosts) => ({
      upstreams: [{ id: "web", type, nodes: Object.fromEntries(hosts.map((host) => [host, 1])) }],
    });
    await gateway.put("configs", ordered("roundrobin", "a.example.com", "b.example.com"));
    expect((await run("diff a.yaml", ordered("roundrobin", "b.example.com", "a.example.com"))).code).toBe(0);

    await gateway.put("configs", ordered("failover", "a.example.com", "b.example.com"));
    const { stdout } = await run("sync a.yaml", ordered("failover", "b.example.com", "a.example.com"));
    expect(stdout).toMatch(/^[+-] +[ab].example.com: 1$/m);
    expect(Object.keys((await gateway.admin("GET", "upstreams/web")).body.value.nodes)).toEqual([
      "b.example.com",
      "a.example.com",
    ]);
  });

  test("a new order of failover nodes reaches the health checker", async () => {
    const ordered = (...hosts) => ({
      upstreams: [
        {
          id: "web",
          type: "failover",
          checks: { passive: {} },
          nodes: Object.fromEntries(hosts.map((host) => [host, 1])),
        },
      ],
    });
    await gateway.put("configs", ordered("a.example.com", "b.example.com"));
    await run("sync a.yaml", ordered("b.example.com", "a.example.com"));
    expect((await gateway.control("GET", "upstreams/web")).body.nodes[0].id).toBe("b.example.com:80");
  });

  test("passes on the gateway's warnings", async () => {
    const { stderr } = await run("sync a.yaml", { routes: [route("a", azure("$ENV://NOPE")), route("b")], upstreams });
    expect(stderr).toMatch(/^a.yaml:\d+: warning: routes\[0\].*apikey: .*NOPE does not resolve/m);
  });

  test.each(["", "\uFEFF\r\n", "# routes\n#END\n", "routes:\n", "{}", "rou", '{"routes": [], "upstreams": ['])(
    "not even --yes syncs the empty or cut-off file %j",
    async (text) => {
      const before = await state();
      expect(await run("sync a.yaml --yes", text)).toMatchObject({
        code: 2,
        stderr: expect.stringMatching(/^a.yaml:1/),
      });
      expect(await state()).toEqual(before);
    },
  );

  test("not even --yes syncs a dump that is cut off, at whichever line", async () => {
    await gateway.put("configs", { routes: ["a", "b"].map((id) => ({ id, uri: `/${id}`, plugins: {}, priority: 1 })) });
    const before = await state();
    const lines = (await run("dump")).stdout.trimEnd().split("\n");
    expect(lines.length).toBeGreaterThan(10);
    for (let kept = 0; kept < lines.length - 1; kept++) {
      expect((await run("sync a.yaml --yes", lines.slice(0, kept).join("\n"))).code).toBe(2);
    }
    expect(await state()).toEqual(before);
  });

  test("an explicit empty list does empty the gateway", async () => {
    expect((await run("sync a.yaml --yes", "routes: []")).code).toBe(0);
    expect(await routeIds()).toEqual([]);
  });
});

test("validate --server gives the very warnings of a write, and offline those that need no gateway", async () => {
  const nodes = { "web.example.com:443": 1 };
  const file = {
    routes: [route("a", azure("$ENV://NOPE")), route("b", { uri: "/a" })],
    upstreams: [{ id: "web", nodes }],
  };
  const warningsOf = async (line) => (await run(line, file)).output.match(/^a.yaml:\d+: warning.*/gm).sort();
  const before = await state();
  const [offline, online] = [
    await warningsOf("validate a.yaml"),
    await warningsOf(`validate a.yaml --server ${gateway.url}`),
  ];
  expect(await state()).toEqual(before);
  expect(online).toEqual(await warningsOf("sync a.yaml"));
  expect(online).toHaveLength(3);
  expect(offline).toEqual(online.filter((warning) => !warning.includes("NOPE")));
});

describe("rollback", () => {
  test("makes an earlier state a new revision", async () => {
    const good = await state();
    await gateway.admin("DELETE", "routes/b");
    const { code, stdout } = await run(`rollback ${good.revision}`);
    expect(code).toBe(0);
    expect(stdout).toContain("created routes/b");
    expect(await state()).toEqual({ routes: good.routes, revision: good.revision + 2 });
    expect((await run(`rollback ${good.revision}`)).stdout).toContain("already");
  });

  test.each([
    ["", /REVISION.*\n\d+ +\d{4}-\S+Z +deleted routes\/b/],
    ["99999", /revision 99999 is not among those kept/],
    ["last", /must be a revision's number/],
  ])("changes nothing for the revision %j", async (operand, message) => {
    await gateway.admin("DELETE", "routes/b");
    expect(await run(`rollback ${operand}`)).toMatchObject({ code: 2, output: expect.stringMatching(message) });
    expect(await routeIds()).toEqual(["a"]);
  });
});
