import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { parseEnv } from "node:util";
import { build } from "esbuild";
import { afterAll, beforeAll, expect, test } from "vitest";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { gatewayClient } from "../support/client.ts";
import { kilobytesIn, MOST_KILOBYTES } from "../support/deployment.ts";
import { useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";
import { runIn, temporaryDirectory } from "../support/project.ts";

const origin = useOrigin();
const repository = mkdtempSync(join(tmpdir(), "pulsegate-repository-"));
const git = (cwd, ...args) => execFileSync("git", args, { cwd, encoding: "utf8" }).trim();
const read = (...path) => readFileSync(join(...path), "utf8");

/** The user's own environment: their npm settings, but nothing of this checkout and no Cloudflare login. */
const USER_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(?:npm_(?!config_(?:registry|cache)$)|CLOUDFLARE_)/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.includes("node_modules"))
    .join(delimiter),
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_prefer_offline: "true",
};

async function succeed(directory, command, env = {}) {
  const { code, output } = await runIn(directory, command, { ...USER_ENV, ...env }).finished;
  expect(code, `${command.join(" ")}\n${output}`).toBe(0);
  return output;
}

// A repository of the working tree, so that changes not yet committed are tested too.
beforeAll(() => {
  const files = git(PROJECT_ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files.filter((name) => name && existsSync(join(PROJECT_ROOT, name)))) {
    cpSync(join(PROJECT_ROOT, file), join(repository, file));
  }
  git(repository, "init", "--quiet");
  git(repository, "add", "--all");
  git(
    repository,
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--no-gpg-sign",
    "-qm",
    "Test",
  );
});
afterAll(() => rmSync(repository, { recursive: true, force: true }));

/** Installs the command beside a Node of the given version, and makes a project with it. */
async function initFrom(source, nodeVersion) {
  const tool = temporaryDirectory({ "package.json": '{"allowScripts": {"node": true, "esbuild": true}}' });
  await succeed(tool, ["npm", "install", source, `node@${nodeVersion}`]);
  const bin = join(tool, "node_modules/.bin");
  const env = { PATH: bin + delimiter + USER_ENV.PATH };
  expect(await succeed(tool, ["node", "--version"], env)).toMatch(`v${nodeVersion}.`);

  const project = join(temporaryDirectory(), "My Shop");
  const cli = (args, more = {}) => succeed(project, ["pulsegate", ...args], { ...env, ...more });
  await succeed(tool, ["pulsegate", "init", project], env);
  return { project, cli, dependency: JSON.parse(read(project, "package.json")).dependencies.pulsegate };
}

async function startDev(project) {
  const port = await closedPort();
  const backend = { BACKEND: origin.node, BACKEND_SCHEME: "http" };
  const dev = runIn(project, ["npm", "run", "dev"], { ...USER_ENV, ...backend, PORT: String(port) });
  await expect.poll(dev.output).toContain("Pulsegate is at");
  const gateway = gatewayClient(`http://127.0.0.1:${port}`, () => parseEnv(read(project, ".dev.vars")).ADMIN_KEY);
  return { dev, gateway, env: { PULSEGATE_SERVER: gateway.url, ADMIN_KEY: "", ...backend } };
}

async function expectWorkingGateway({ project, cli }) {
  const { "hono-v4": hono4 } = JSON.parse(read(PROJECT_ROOT, "package.json")).devDependencies;
  await succeed(project, ["npm", "install", `hono-v4@${hono4}`]);
  expect(await succeed(project, ["npm", "run", "cli", "--", "validate", "pulsegate.yaml"])).toContain("is valid");
  writeFileSync(join(project, "src/consumer.ts"), read(import.meta.dirname, "consumer.txt"));
  await succeed(project, [
    "npm",
    "run",
    "typecheck",
    "--",
    "--exactOptionalPropertyTypes",
    "--noUncheckedIndexedAccess",
  ]);
  const deployment = await succeed(project, ["npm", "run", "deploy", "--", "--dry-run"]);
  expect(deployment).toContain("env.CONFIG_STORE");
  expect(kilobytesIn(deployment)).toBeLessThan(MOST_KILOBYTES);

  const { dev, gateway, env } = await startDev(project);
  expect(await cli(["sync", "pulsegate.yaml"], env)).toContain("No differences");

  const admitted = await gateway.fetch("/orders?tenant=acme");
  expect(admitted.headers.get("x-tenant")).toBe("acme");
  expect(await admitted.json()).toMatchObject({ name: origin.name, headers: { "x-tenant": "acme" } });
  expect((await gateway.fetch("/orders?tenant=other")).status).toBe(403);

  const refused = await gateway.admin("PUT", "routes/bad", {
    uri: "/",
    plugins: { "require-tenant": { tenants: [] } },
  });
  expect(refused).toMatchObject({ status: 400, body: { error_msg: expect.stringContaining("plugin require-tenant") } });

  expect(await (await gateway.fetch("/apisix/console")).text()).toMatch(/<script.*\/v1\/healthcheck/s);

  await gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key: "ada-key" } } });
  await cli(["dump", "dumped.yaml"], env);
  await cli(["validate", "dumped.yaml"]);
  expect(await cli(["diff", "dumped.yaml"], env)).toBe("No differences.\n");
  expect(await cli(["explain", "/orders", "dumped.yaml"])).toMatch(/takes the route hello.*require-tenant/s);
  expect(await cli(["doctor"], env)).toContain("has no problem");
  expect(await cli(["schema"])).toBe(read(project, "pulsegate.schema.json"));
  expect(await cli(["import", join(PROJECT_ROOT, "test/fixtures/shop.openapi.yaml")])).toContain("Made 7 routes");
  expect(await cli(["rollback", "1"], env)).toContain("deleted consumers/ada");
  expect(await cli(["status"], env)).toContain("upstreams/backend");
  dev.pressCtrlC();
  await dev.finished;
}

/** Writes each file that the pages show into the project, and uses the result. */
async function expectWorkingExamples({ project, cli }) {
  const pages = read(PROJECT_ROOT, "docs/writing-plugins.md") + read(PROJECT_ROOT, "docs/hono.md");
  const files = [...pages.matchAll(/^`([\w/.-]+)`:\n\n```\w+\n(.*?)```/gms)];
  expect(files).toHaveLength(6);
  for (const [, path, text] of files)
    writeFileSync(join(project, path), text.replace("orders.example.com", origin.node));
  await succeed(project, ["npm", "run", "typecheck"]);
  expect(await cli(["validate", "pulsegate.yaml"])).toContain("is valid");

  const { dev, gateway, env } = await startDev(project);
  await cli(["sync", "pulsegate.yaml"], env);
  const order = (tenant, headers) => gateway.fetch(`/orders?tenant=${tenant}`, { headers });
  const token = { "x-token": "example-token" };
  expect([(await order("acme", {})).status, (await order("other", token)).status]).toEqual([401, 403]);
  origin.behave((_, response) => response.end("the orders"));
  const etag = (await order("acme", token)).headers.get("etag");
  expect(origin.requests.at(-1).headers).toMatchObject({ "x-tenant": "acme", "x-consumer-username": "ada" });
  expect(origin.requests.at(-1).headers).not.toHaveProperty("x-token");
  expect([etag, (await order("acme", { ...token, "if-none-match": etag })).status]).toEqual([
    expect.stringMatching(/^W\//),
    304,
  ]);
  origin.behave();
  expect(await (await gateway.fetch("/mine")).text()).toBe("served before the gateway");
  expect(await (await gateway.fetch("/elsewhere")).text()).toBe("no route of the gateway matched");
  dev.pressCtrlC();
  await dev.finished;
}

async function expectSmallSurface(project) {
  const installed = join(project, "node_modules/pulsegate");
  const files = readdirSync(installed, { recursive: true }).filter((file) => /^(?!node_modules).*\.\w+$/.test(file));
  const expected = /^(?:package\.json|README\.md|dist\/cli\.js|dist\/worker\/[\w-]+\.js|dist\/types\/.+|template\/.+)$/;
  expect(files.filter((file) => !expected.test(file))).toEqual([]);

  const { metafile } = await build({
    stdin: { contents: read(installed, "dist/worker/index.js") },
    format: "esm",
    write: false,
    metafile: true,
  });
  const [{ exports }] = Object.values(metafile.outputs);
  expect(exports.sort()).toEqual([
    "ConfigStore",
    "GatewayError",
    "RateLimiter",
    "Relay",
    "UpstreamHealth",
    "compileCondition",
    "compileRegex",
    "compileTemplate",
    "createGateway",
    "definePlugin",
    "fields",
    "honoPlugin",
    "hooks",
  ]);

  // skipLibCheck would hide a declaration that imports one that is not shipped.
  const check = ["npm", "run", "typecheck", "--", "--skipLibCheck", "false"];
  await succeed(project, check);
}

test("from an npm pack tarball, with the command on Node 20", async () => {
  const checkout = temporaryDirectory();
  git(checkout, "clone", "--quiet", repository, ".");
  await succeed(checkout, ["npm", "ci", "--include=dev"]);
  await succeed(checkout, ["npm", "pack"]);
  const tarball = readdirSync(checkout).find((file) => file.endsWith(".tgz"));

  const fromCheckout = join(temporaryDirectory(), "direct");
  await succeed(checkout, ["npm", "run", "cli", "--", "init", fromCheckout]);
  expect(readFileSync(join(fromCheckout, "vendor", tarball)).equals(readFileSync(join(checkout, tarball)))).toBe(true);

  const made = await initFrom(join(checkout, tarball), 20);
  rmSync(checkout, { recursive: true });
  expect(made.dependency).toBe(`file:vendor/${tarball}`);
  expect(read(made.project, "wrangler.toml")).toContain('name = "my-shop"');
  await expectWorkingGateway(made);
  await expectSmallSurface(made.project);
  await expectWorkingExamples(made);
});

test("from a git URL, with the command on Node 24", async () => {
  const url = `git+${pathToFileURL(repository)}`;
  const made = await initFrom(url, 24);
  expect(made.dependency).toBe(`${url}#${git(repository, "rev-parse", "HEAD")}`);
  await expectWorkingGateway(made);
});
