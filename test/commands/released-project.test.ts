import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { expect, test } from "vitest";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { gatewayClient } from "../support/client.ts";
import { useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";
import { cloneProject, runIn, temporaryDirectory } from "../support/project.ts";

// What `init` copied in that release. Never edit it.
const RELEASED = join(import.meta.dirname, "../fixtures/project-0.1.0");

const origin = useOrigin();

/** The released project, with today's package built and installed in it. */
function upgradedProject() {
  const built = cloneProject();
  cpSync(join(PROJECT_ROOT, "tsconfig.build.json"), join(built, "tsconfig.build.json"));
  execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: built });

  const project = temporaryDirectory({ "package.json": '{"type": "module", "dependencies": {"pulsegate": "*"}}' });
  cpSync(RELEASED, project, { recursive: true });
  const modules = join(project, "node_modules");
  mkdirSync(modules);
  for (const name of readdirSync(join(PROJECT_ROOT, "node_modules")).filter((entry) => !entry.startsWith(".")))
    symlinkSync(join(PROJECT_ROOT, "node_modules", name), join(modules, name));
  for (const part of ["package.json", "dist"])
    cpSync(join(built, part), join(modules, "pulsegate", part), { recursive: true });
  return project;
}

test("a project made by the init of 0.1.0 compiles, builds and serves, untouched", { timeout: 180_000 }, async () => {
  const project = upgradedProject();
  const run = (script, args, env) => runIn(project, [process.execPath, `node_modules/${script}`, ...args], env);
  const cli = (args, env?) => run("pulsegate/dist/cli.js", args, env);
  const succeeded = (text) => ({ code: 0, output: expect.stringContaining(text) });

  expect(await run("typescript/bin/tsc", [], {}).finished).toEqual({ code: 0, output: "" });
  const dryRun = cli(["deploy", "--dry-run"], { CLOUDFLARE_API_BASE_URL: origin.url });
  expect(await dryRun.finished).toEqual(succeeded("env.CONFIG_STORE"));

  const port = await closedPort();
  const backend = { BACKEND: origin.node, BACKEND_SCHEME: "http" };
  const dev = cli(["dev"], { PORT: String(port), ...backend });
  await expect.poll(dev.output, { timeout: 60_000 }).toContain("Pulsegate is at");
  const adminKey = () => parseEnv(readFileSync(join(project, ".dev.vars"), "utf8")).ADMIN_KEY;
  const gateway = gatewayClient(`http://127.0.0.1:${port}`, adminKey);
  const env = { PULSEGATE_SERVER: gateway.url, ...backend };
  expect(await cli(["sync", "pulsegate.yaml"], env).finished).toEqual(succeeded("No differences"));
  await gateway.admin("PATCH", "upstreams/backend", { checks: { active: {} } });

  expect((await gateway.fetch("/orders?tenant=acme")).headers.get("x-tenant")).toBe("acme");
  expect((await gateway.fetch("/orders?tenant=other")).status).toBe(403);
  expect(await cli(["status"], env).finished).toEqual(succeeded("upstreams/backend"));
  expect(await cli(["reencrypt"], env).finished).toEqual(succeeded("no old key"));
  dev.pressCtrlC();
  await dev.finished;
});
