import { exec, execFileSync } from "node:child_process";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv, promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { urisOverlap } from "../../scripts/demo/uri-overlap.ts";
import { CLI, pulsegate } from "../cli/run.ts";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { gatewayClient } from "../support/client.ts";
import { useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";
import { cloneProject, npmRun, runIn, temporaryDirectory } from "../support/project.ts";

const read = (directory, path) => readFileSync(join(directory, path), "utf8");
const localKeys = (project) => parseEnv(read(project, ".dev.vars"));
const script = (name) => [process.execPath, join(PROJECT_ROOT, "scripts", name)];

/** The living processes in the group that `command` leads. */
function processesOf(command) {
  const rows = execFileSync("ps", ["-A", "-o", "pgid=,stat=,args="], { encoding: "utf8" }).split("\n");
  return rows.filter((row) => new RegExp(`^\\s*${command.child.pid}\\s+[^Z\\s]`).test(row));
}

async function serve(project, launch = (env) => npmRun(project, "start", env)) {
  const port = await closedPort();
  const command = launch({ PORT: String(port) });
  const url = `http://127.0.0.1:${port}`;
  await expect.poll(command.output, { timeout: 45_000 }).toContain(`Pulsegate is at ${url}`);
  return { ...command, ...gatewayClient(url, () => localKeys(project).ADMIN_KEY) };
}

async function quit(command) {
  command.pressCtrlC();
  await command.finished;
  await expect.poll(() => processesOf(command)).toEqual([]);
}

describe("npm start", () => {
  const origin = useOrigin();

  test("prints commands that work, and Ctrl-C leaves no process", async () => {
    const project = cloneProject();
    const gateway = await serve(project);
    const adminKey = localKeys(project).ADMIN_KEY;
    expect(gateway.output()).not.toContain("Not loaded");

    const failoverAnswers = [];
    for (const line of gateway.output().match(/(?<=^ {2})curl .*/gm)) {
      const { stdout } = await promisify(exec)(`${line} --silent --show-error --fail --noproxy '*'`);
      if (line.endsWith("/demo/failover")) failoverAnswers.push(JSON.parse(stdout).name);
    }
    expect(failoverAnswers.slice(0, 3)).toEqual(["lambda-east", "lambda-west", "azure"]);
    await expect.poll(async () => (await (await gateway.fetch("/demo/failover")).json()).name).toBe("lambda-east");

    const traffic = async () => (await gateway.fetch("/v1/traffic", { headers: { "x-api-key": adminKey } })).json();
    const visited = async () => (await traffic()).routes.map(({ route }) => route).filter((id) => /shop/.test(id));
    await expect.poll(visited).toHaveLength(3);
    expect(gateway.output()).not.toMatch(/GET \/demo\/shop/);
    expect(gateway.output()).toMatch(/GET \/demo\/failover/);

    expect(processesOf(gateway).join()).toContain("workerd");
    await quit(gateway);
  });

  test("the README's commands give the answers that it shows", async () => {
    const project = cloneProject();
    const gateway = await serve(project);
    // Another checkout may hold the usual ports, and then the stand-ins have moved.
    const lambda = (await gateway.admin("GET", "routes/demo-lambda")).body.value.plugins["aws-lambda"].function_uri;
    const switchboard = /(?<=curl -X PUT )http:[^ ]+?(?=\/lambda-east)/.exec(gateway.output())[0];
    const commands = read(PROJECT_ROOT, "README.md")
      .match(/(?<=```sh\n)[^`]*^curl [^`]*/gm)
      .join("")
      .replaceAll("http://127.0.0.1:8787", gateway.url)
      .replaceAll("http://localhost:9801", lambda)
      .replaceAll("http://127.0.0.1:9800", switchboard);

    const strictly = `set -e; curl() { command curl --silent --show-error --fail --noproxy '*' "$@"; }`;
    const { stdout } = await promisify(exec)(`${strictly}\n${commands}`, { cwd: project, shell: "bash" });
    const shown = commands.match(/(?<=# ){[^…\n]*/g);
    const answers = stdout.split("\n").filter((line) => line.includes('"method"'));
    expect(answers.map((answer, index) => answer.slice(0, shown[index].length))).toEqual(shown);
    await expect.poll(async () => (await (await gateway.fetch("/demo/failover")).json()).name).toBe("lambda-east");
    await quit(gateway);
  });

  test("neither overwrites nor shadows the user's routes, and refreshes its own", async () => {
    const project = cloneProject();
    const upstream = { type: "roundrobin", nodes: { [origin.namedNode]: 1 } };
    const first = await serve(project);
    const keys = localKeys(project);
    await first.put("routes/mine", { uri: "/mine", upstream });
    await first.put("routes/demo-servers", { uri: "/demo/servers", upstream });
    await first.put("routes/wide", { uri: "/demo/az*", upstream });
    const before = await first.admin("GET", "routes/demo-lambda");
    await quit(first);

    const second = await serve(project);
    expect(localKeys(project)).toEqual(keys);
    for (const path of ["/mine", "/demo/servers", "/demo/azure/orders"]) {
      expect(await (await second.fetch(path)).json()).toMatchObject({ name: origin.name });
    }
    expect(second.output().match(/Not loaded.*/g)).toEqual([
      expect.stringContaining("routes/demo-servers is yours"),
      expect.stringContaining("your routes/wide"),
    ]);
    const after = await second.admin("GET", "routes/demo-lambda");
    expect(after.body.modifiedIndex).toBeGreaterThan(before.body.modifiedIndex);
    expect(await (await second.fetch("/demo/lambda/x")).json()).toMatchObject({ name: "lambda-east" });
    await quit(second);
  }, 120_000);

  test("stops its children when it alone is told to stop", async () => {
    const project = cloneProject();
    const gateway = await serve(project, (env) => runIn(project, script("start.ts"), env));
    gateway.child.kill("SIGTERM");
    expect((await gateway.finished).code).toBe(0);
    await expect.poll(() => processesOf(gateway)).toEqual([]);
  });

  test.each([
    ["taken", () => String(origin.port), /Port \d+ is taken.*PORT/],
    ["no number", () => "http", /PORT must be a number/],
  ])("explains a port that is %s", async (_, port, message) => {
    const { code, output } = await npmRun(cloneProject(), "start", { PORT: port() }).finished;
    expect(code).toBe(2);
    expect(output).toMatch(message);
    expect(output).not.toMatch(/^\s+at /m);
  });

  test.each([
    ["/*", "/demo/servers", true],
    ["/demo/:name", "/demo/servers", true],
    ["/demo/lambda/orders", "/demo/lambda/*", true],
    ["/:a/:b/c", "/demo/lambda/*", true],
    ["/:name", "/demo/servers", false],
    ["/api/*", "/demo/lambda/*", false],
    ["/demo/lambda", "/demo/lambda/*", false],
  ])("knows whether %s overlaps %s", (user, example, overlaps) => {
    expect([urisOverlap(user, example), urisOverlap(example, user)]).toEqual([overlaps, overlaps]);
  });
});

test("npm run dev serves an empty gateway, and adds only the keys that .dev.vars lacks", async () => {
  const project = cloneProject({ ".dev.vars": "ADMIN_KEY=my-own-admin-key\nOTHER=kept" });
  const gateway = await serve(project, (env) => npmRun(project, "dev", env));
  expect((await gateway.admin("GET", "routes")).body.list).toEqual([]);
  const generated = expect.stringMatching(/^[0-9a-f]{64}$/);
  expect(localKeys(project)).toEqual({
    ADMIN_KEY: "my-own-admin-key",
    OTHER: "kept",
    VIEWER_KEY: generated,
    DATA_KEY: generated,
  });
  await quit(gateway);
});

describe("npm run dev with a pulsegate.yaml", () => {
  const origin = useOrigin();
  const listing = (...ids) =>
    JSON.stringify({ routes: ids.map((id) => ({ id, uri: `/${id}`, upstream: { nodes: { [origin.node]: 1 } } })) });

  test("loads it, applies each save, and deletes only what the file once listed", { timeout: 120_000 }, async () => {
    const project = cloneProject({
      "pulsegate.yaml": listing("a", "b"),
      ".dev.vars": Buffer.from("\uFEFFADMIN_KEY=mine", "utf16le"),
    });
    const save = (text) => writeFileSync(join(project, "pulsegate.yaml"), text);
    const statuses = (gateway) =>
      Promise.all(["a", "b", "c", "api"].map(async (id) => (await gateway.fetch(`/${id}`)).status));
    const first = await serve(project, (env) => npmRun(project, "dev", env));
    expect(await statuses(first)).toEqual([200, 200, 404, 404]);
    expect(await pulsegate("diff", { cwd: project })).toMatchObject({ code: 0 });

    await first.put("routes/api", JSON.parse(listing("api")).routes[0]);
    save("routes:\n  - uri: 5");
    await expect.poll(first.output).toMatch(/pulsegate.yaml:2: error.*last good/s);
    save(listing("a", "c"));
    await expect.poll(() => statuses(first)).toEqual([200, 404, 200, 200]);
    await quit(first);

    save(listing("a"));
    const second = await serve(project, (env) => npmRun(project, "dev", env));
    await expect.poll(() => statuses(second)).toEqual([200, 404, 404, 200]);
    await quit(second);
  });

  test("passes on the start of a streamed reply before its end", async () => {
    const project = cloneProject({ "pulsegate.yaml": listing("a") });
    const gateway = await serve(project, (env) => npmRun(project, "dev", env));
    for (const type of ["application/json", "text/plain", "text/event-stream"]) {
      const firstWasRead = Promise.withResolvers();
      origin.behave((_, response) => {
        response.writeHead(200, { "content-type": type }).write("first");
        firstWasRead.promise.then(() => response.end("last"));
      });
      const pieces = [];
      for await (const piece of (await gateway.fetch("/a", { headers: { "accept-encoding": "gzip, br" } })).body) {
        pieces.push(Buffer.from(piece).toString());
        firstWasRead.resolve();
      }
      expect(pieces).toEqual(["first", "last"]);
    }
    await quit(gateway);
  });
});

describe("npm run deploy", () => {
  const cloudflareApi = useOrigin();

  test("--dry-run builds the Worker with no login, no API call and no keys", async () => {
    const project = cloneProject();
    const env = { CLOUDFLARE_API_BASE_URL: cloudflareApi.url };
    const { code, output } = await npmRun(project, "deploy", env, ["--dry-run"]).finished;
    expect(code, output).toBe(0);
    for (const binding of ["CONFIG", "CONFIG_STORE", "UPSTREAM_HEALTH", "RATE_LIMITER"]) {
      expect(output).toContain(`env.${binding} `);
    }
    expect(cloudflareApi.requests).toEqual([]);
    expect(existsSync(join(project, ".keys"))).toBe(false);
  });

  /** Only `secret list` reaches the real wrangler, which asks the mock API. A deployment is just written down. */
  const recordingWrangler = `
    const { appendFileSync, readFileSync } = require("node:fs");
    const args = process.argv.slice(2);
    if (args[0] === "secret") {
      const real = ${JSON.stringify(join(PROJECT_ROOT, "node_modules/wrangler/bin/wrangler.js"))};
      process.exit(require("node:child_process").spawnSync(process.execPath, [real, ...args], { stdio: "inherit" }).status);
    }
    const secrets = args.includes("--secrets-file") ? JSON.parse(readFileSync(args.at(-1), "utf8")) : undefined;
    appendFileSync("deployments", JSON.stringify({ args, secrets }) + "\\n");
    process.exit(Number(process.env.DEPLOY_EXIT_CODE ?? 0));`;

  const NO_WORKER = [404, { success: false, errors: [{ code: 10007, message: "no such Worker" }] }];
  const FORBIDDEN = [403, { success: false, errors: [{ code: 9999, message: "not allowed" }] }];
  const withSecrets = (...names) => [200, { success: true, result: names.map((name) => ({ name })) }];

  /** `answer` may be a function of the request's URL. */
  function projectWhereSecretsAre(answer, files = {}) {
    cloudflareApi.behave((request, response) => {
      const [status, body] = typeof answer === "function" ? answer(request.url) : answer;
      response.writeHead(status).end(JSON.stringify(body));
    });
    const directory = temporaryDirectory({
      "wrangler.toml": 'name = "shop"\n[env.staging]\n',
      "node_modules/wrangler/package.json": "{}",
      "node_modules/wrangler/bin/wrangler.js": recordingWrangler,
      deployments: "",
      ...files,
    });
    const login = {
      CLOUDFLARE_API_BASE_URL: cloudflareApi.url,
      CLOUDFLARE_API_TOKEN: "mock-token",
      CLOUDFLARE_ACCOUNT_ID: "mock-account",
    };
    return {
      directory,
      deploy: (args = [], env = {}) => runIn(directory, [...CLI, "deploy", ...args], { ...login, ...env }).finished,
      deployments: () =>
        read(directory, "deployments")
          .split("\n")
          .filter(Boolean)
          .map((line) => JSON.parse(line)),
    };
  }

  test("saves a first deployment's keys, and uses them again after a failure", async () => {
    const { directory, deploy, deployments } = projectWhereSecretsAre(NO_WORKER);
    expect((await deploy([], { DEPLOY_EXIT_CODE: "1" })).code).toBe(1);
    const saved = JSON.parse(read(directory, ".keys/production.json"));
    expect(Object.keys(saved)).toEqual(["ADMIN_KEY", "VIEWER_KEY", "DATA_KEY"]);
    expect(statSync(join(directory, ".keys/production.json")).mode & 0o077).toBe(0);
    expect(read(directory, ".keys/.gitignore")).toBe("*\n");

    const { code, output } = await deploy();
    expect(code).toBe(0);
    expect(output).not.toContain(saved.ADMIN_KEY);
    expect(deployments().map(({ secrets }) => secrets)).toEqual([saved, saved]);
  });

  test("looks at, and keeps keys for, the environment being deployed", async () => {
    const { directory, deploy, deployments } = projectWhereSecretsAre(withSecrets("UNRELATED"));
    await deploy(["-e", "staging"]);
    expect(cloudflareApi.requests.at(-1).url).toContain("/scripts/shop-staging/secrets");
    expect(deployments()[0].secrets).toEqual(JSON.parse(read(directory, ".keys/staging.json")));
  });

  test("sends no keys to a Worker that has one", async () => {
    const { deploy, deployments } = projectWhereSecretsAre(withSecrets("DATA_KEY"));
    expect((await deploy()).code).toBe(0);
    expect(deployments()).toEqual([{ args: ["deploy"] }]);
  });

  const onlyAt = (place) => (url) => (url.includes(place) ? withSecrets("DATA_KEY") : NO_WORKER);
  const LIVE = ["--name", "live"];

  test.each([
    [[...LIVE, "--env", "staging"]],
    [["--name=live", "-e=staging"]],
    [["--e", "live-too"], {}, { "wrangler.toml": 'name = "shop"\n[env.live-too]\nname = "live"' }],
    [LIVE, { CLOUDFLARE_ENV: "staging" }],
    [["--env", "staging"], { WRANGLER_CI_OVERRIDE_NAME: "live" }],
    [[], {}, { ".env": "WRANGLER_CI_OVERRIDE_NAME=live" }],
    [["--envFile", "a.env", "b.env"], {}, { "a.env": "", "b.env": "WRANGLER_CI_OVERRIDE_NAME=live" }],
    [[], {}, { ".wrangler/deploy/config.json": '{"configPath": "../../built/wrangler.json"}' }],
    [["live/index.js"], {}, { "live/index.js": "", "live/wrangler.toml": 'name = "live"' }],
    [["--dispatchNamespace", "tenants"]],
    [["--x-new-config"]],
  ])("sends no keys where the Worker that has some is reached by %j %j %j", async (args, env = {}, files = {}) => {
    const { directory, deploy, deployments } = projectWhereSecretsAre(onlyAt("/scripts/live/"), files);
    const { code, output } = await deploy(args, env);
    expect(code, output).toBe(0);
    expect(deployments()).toEqual([{ args: ["deploy", ...args] }]);
    expect(existsSync(join(directory, ".keys"))).toBe(false);
  });

  test.each([
    [{ "wrangler.toml": 'name = "shop"\n[env.staging]\naccount_id = "other-account"' }],
    [{ ".env.staging": "CLOUDFLARE_ACCOUNT_ID=other-account" }],
  ])("with --name, still looks in the account that --env chooses by %j", async (files) => {
    const { deploy, deployments } = projectWhereSecretsAre(onlyAt("/other-account/workers/scripts/live/"), files);
    const { code, output } = await deploy([...LIVE, "--env", "staging"], { CLOUDFLARE_ACCOUNT_ID: undefined });
    expect(code, output).toBe(0);
    expect(deployments()[0].secrets).toBeUndefined();
  });

  test("with --name and --env, gives a new Worker keys although its namesake has some", async () => {
    const { deploy, deployments } = projectWhereSecretsAre(onlyAt("/scripts/live-staging/"), { "src/index.ts": "" });
    await deploy(["src/index.ts", ...LIVE, "--env", "staging"]);
    expect(Object.keys(deployments()[0].secrets)).toContain("DATA_KEY");
  });

  test.each([
    ["when it cannot list the secrets", FORBIDDEN, {}, "nothing was deployed"],
    ["where new keys would be lost", NO_WORKER, { CI: "true" }, "--secrets-file"],
  ])("stops %s", async (_, reply, env, message) => {
    const { deploy, deployments } = projectWhereSecretsAre(reply);
    expect(await deploy([], env)).toEqual({ code: 2, output: expect.stringContaining(message) });
    expect(deployments()).toEqual([]);
  });
});

describe("the install step", () => {
  const record = (packages) => JSON.stringify({ packages });
  const installed = (version) => ({
    "node_modules/a/package.json": "{}",
    "node_modules/.package-lock.json": record({ "node_modules/a": { version } }),
  });

  test.each([
    ["installs on a fresh clone", {}, true],
    ["installs after an interrupted install", { "node_modules/a/package.json": "{}" }, true],
    ["installs when the lock file has moved on", installed("1.0.0"), true],
    ["does nothing when all is in place", installed("2.0.0"), false],
  ])("%s", async (_, files, installs) => {
    const directory = temporaryDirectory({
      "package-lock.json": record({
        "": {},
        "node_modules/a": { version: "2.0.0" },
        "node_modules/for-another-platform": { version: "1.0.0", optional: true },
      }),
      "bin/npm": '#!/bin/sh\necho "ran npm $1"',
      ...files,
    });
    const { output } = await runIn(directory, script("ensure-installed.mjs"), { PATH: join(directory, "bin") })
      .finished;
    expect(output.includes("ran npm ci")).toBe(installs);
  });
});
