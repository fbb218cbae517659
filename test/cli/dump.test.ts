import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { VIEWER_KEY } from "../support/keys.ts";
import { envFor, pulsegate } from "./run.ts";

const CONFIGURATION = {
  routes: [
    {
      id: "00000000000000000012",
      uri: "/a",
      desc: "${{HOME}} and $${{HOME:=x}} are text",
      labels: { version: "1.10", live: "no" },
      plugins: {
        "aws-lambda": {
          function_uri: "https://f.example.com/?token=hunter2-query",
          authorization: { iam: { accesskey: "$ENV://AWS_KEY", secretkey: "hunter2-${{HOME}}" } },
        },
      },
    },
  ],
  upstreams: [{ id: 7, type: "roundrobin", nodes: { "web.example.com:80": 1 } }],
  consumers: [{ username: "123" }, { id: "123/credentials/main", plugins: { "key-auth": { key: "hunter2-key" } } }],
};

const revisionOf = async (gateway) => (await gateway.admin("GET", "configs")).headers.get("etag");

describe("with a DATA_KEY", () => {
  const gateway = useGateway();
  const run = (line, options = {}) => pulsegate(line, { env: { ...envFor(gateway), HOME: "/home" }, ...options });
  beforeAll(() => gateway.put("configs", CONFIGURATION));

  test.each(["a.yaml", "a.json"])("dump then sync changes nothing, and %s holds no credential", async (name) => {
    const before = await revisionOf(gateway);
    const { code, stderr, cwd } = await run(`dump ${name}`);
    expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringMatching(/^Wrote revision/) });
    const text = readFileSync(join(cwd, name), "utf8");
    expect(text).not.toContain("hunter2");
    expect(text).toContain("$ENV://AWS_KEY");

    expect(await run(`validate ${name}`, { cwd })).toMatchObject({ code: 0, output: `${name} is valid.\n` });
    expect(await run(`sync ${name}`, { cwd })).toMatchObject({ code: 0, output: "No differences.\n" });
    expect(await revisionOf(gateway)).toBe(before);
  });

  test.each(["dump", "dump --json", "dump --decrypt"])("%s brings an emptied gateway back", async (line) => {
    const before = (await gateway.admin("GET", "configs")).body;
    const { stdout } = await run(line);
    expect(stdout.includes("hunter2")).toBe(line.includes("--decrypt"));
    expect(stdout.startsWith("{")).toBe(line.includes("--json"));
    await gateway.put("configs", { routes: [] });
    expect((await run("sync a.yaml", { files: { "a.yaml": stdout } })).code).toBe(0);
    expect((await gateway.admin("GET", "configs")).body).toEqual(before);
  });

  test("a dump made with the viewer key says that it is masked, and is not synced", async () => {
    const { stdout, stderr } = await run("dump", { env: { ...envFor(gateway), ADMIN_KEY: VIEWER_KEY } });
    expect(stderr).toContain("masked");
    const synced = await run("sync a.yaml --yes", { files: { "a.yaml": stdout } });
    expect(synced).toMatchObject({ code: 2, stderr: expect.stringContaining("masked credential") });
  });

  test("a failed dump leaves the former file", async () => {
    const env = { ...envFor(gateway), ADMIN_KEY: "wrong" };
    const { code, cwd } = await run("dump a.yaml", { env, files: { "a.yaml": "former" } });
    expect([code, readdirSync(cwd), readFileSync(join(cwd, "a.yaml"), "utf8")]).toEqual([2, ["a.yaml"], "former"]);
  });
});

describe("without a DATA_KEY", () => {
  const gateway = useGateway({ vars: { DATA_KEY: undefined } });

  test("dump names the credentials that are in the clear, and sync changes nothing", async () => {
    await gateway.put("configs", CONFIGURATION);
    const env = envFor(gateway);
    const { stderr, cwd } = await pulsegate("dump a.yaml", { env });
    expect(stderr).toContain("consumers[1].plugins.key-auth.key is a credential in the clear");
    expect(stderr).not.toContain("hunter2");
    expect(await pulsegate("sync a.yaml", { env, cwd })).toMatchObject({ code: 0, output: "No differences.\n" });
  });
});
