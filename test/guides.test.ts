import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { envFor, pulsegate } from "./cli/run.ts";
import { PROJECT_ROOT } from "./support/bundle.ts";
import { useGateway, useOrigin } from "./support/hooks.ts";
import { ADMIN_KEY } from "./support/keys.ts";
import { temporaryDirectory } from "./support/project.ts";

const read = (...path) => readFileSync(join(PROJECT_ROOT, ...path), "utf8");
const blocksOf = (page, language) => page.match(new RegExp(`(?<=\`\`\`${language}\n)[^\`]+`, "g")) ?? [];
const GUIDES = ["upgrading.md", ...readdirSync(join(PROJECT_ROOT, "docs/guides")).map((name) => `guides/${name}`)];
/** For a guide that shows no file of its own. */
const [USUAL_FILE] = blocksOf(read("docs/guides/existing-api.md"), "yaml");

const CLI_PREFIX = "npm run -s cli -- ";

const servers = { a: useOrigin(), b: useOrigin() };
const gateway = useGateway({
  vars: { ALICE_KEY: "a-long-random-key" },
  serviceBindings: { ORDERS: () => new Response("private") },
});

const onLoopback = (text) =>
  text
    // The gateway also stands in for APISIX's Admin API, at port 9180.
    .replace(/http:\/\/127\.0\.0\.1:(?:8787|9180)|https:\/\/api\.example\.com/g, gateway.url)
    .replace(/\b([ab])\.example\.com:443/g, (_, name) => servers[name].namedNode)
    .replace(/\b([ab])\.example\.com, port: 443/g, (_, name) => `localhost, port: ${servers[name].port}`)
    .replace(/: https$/gm, ": http");

test.each(GUIDES)("the file and the commands in %s work", async (name) => {
  const page = read("docs", name);
  const [asPrinted = USUAL_FILE] = blocksOf(page, "yaml");
  const offline = await pulsegate("validate --strict", { files: { "pulsegate.yaml": asPrinted } });
  expect(offline.code, offline.output).toBe(0);

  const file = onLoopback(asPrinted);
  const lines = onLoopback(blocksOf(page, "sh").join("")).split(/\n(?! |done)/);
  expect(file + lines).not.toContain("example.com");

  const cwd = temporaryDirectory({ "pulsegate.yaml": file });
  const run = async (line) =>
    expect(await pulsegate(line, { cwd, env: envFor(gateway) }), line).toMatchObject({ code: 0 });
  await run("sync --yes");
  // Deploying needs an account, and a node on loopback draws a warning that would fail --strict.
  const local = lines.filter((line) => !/^(npm run deploy|npm install|export |$)|validate --strict/.test(line));
  expect(local.length).toBeGreaterThan(0);
  for (const line of local) {
    const [command, status] = line.split(/ +# /);
    if (command.startsWith(CLI_PREFIX)) {
      await run(command.replace(CLI_PREFIX, "").replace(/"[^"]*"/, "message"));
    } else {
      const env = { ...process.env, APISIX_KEY: ADMIN_KEY, NODE_PATH: join(PROJECT_ROOT, "node_modules") };
      const { stdout } = await promisify(execFile)("bash", ["-eo", "pipefail", "-c", command], { cwd, env });
      expect(stdout.split(" ")[1], line).toBe(status);
    }
  }
});

describe("the troubleshooting guide", () => {
  /** What serves traffic, with … for each part of a text that varies. */
  const source = readdirSync(join(PROJECT_ROOT, "src"), { recursive: true })
    .filter((name) => name.endsWith(".ts") && !/^(?:admin|cli|console|validation)\b/.test(name))
    .map((name) => read("src", name).replace(/\$\{[^}]*\}/g, "…"))
    .join("\n")
    .replace(/…+/g, "…");
  const explained = read("docs/guides/troubleshooting.md")
    .split("\n")
    .flatMap((row) => row.split("|")[2]?.match(/`[^`]+`/g) ?? [])
    .map((message) => message.slice(1, -1));

  test("explains only messages that the gateway has", () => {
    expect(explained.filter((message) => !source.includes(message))).toEqual([]);
  });

  test("explains every message that is written where an error is made", () => {
    const makers = [
      /\b(?:GatewayError|errorReply|refusal|degrade)\(\s*[^,()]+,\s*/,
      /\b(?:badRequest|challenge|forbidden|tooLarge)\(/,
      /\b(?:error_msg|missingMessage|unusable): /,
      /: \[5\d\d, /,
    ];
    const messages = makers.flatMap(({ source: maker }) =>
      [...source.matchAll(new RegExp(`${maker}(["'\`])(.*?)\\1`, "g"))].map(([, , message]) => message),
    );
    const patterns = explained.map((message) => new RegExp(`^${RegExp.escape(message).replaceAll("…", ".*")}$`));
    expect(messages.length).toBeGreaterThan(70);
    // One that starts with a constant cannot be read from here.
    const isExplained = (message) => message.startsWith("…") || patterns.some((pattern) => pattern.test(message));
    expect(messages.filter((message) => !isExplained(message))).toEqual([]);
  });
});
