import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { envFor, pulsegate } from "./cli/run.ts";
import { PROJECT_ROOT } from "./support/bundle.ts";
import { useGateway, useOrigin } from "./support/hooks.ts";

const read = (...path) => readFileSync(join(PROJECT_ROOT, ...path), "utf8");
const blocksOf = (page, language) => page.match(new RegExp(`(?<=\`\`\`${language}\n)[^\`]+`, "g")) ?? [];
const GUIDES = readdirSync(join(PROJECT_ROOT, "docs/guides")).filter(
  (name) => blocksOf(read("docs/guides", name), "yaml").length > 0,
);

const servers = { a: useOrigin(), b: useOrigin() };
const gateway = useGateway({
  vars: { ALICE_KEY: "a-long-random-key" },
  serviceBindings: { ORDERS: () => new Response("private") },
});

const onLoopback = (text) =>
  text
    .replace(/http:\/\/127\.0\.0\.1:8787|https:\/\/api\.example\.com/g, gateway.url)
    .replace(/\b([ab])\.example\.com:443/g, (_, name) => servers[name].namedNode)
    .replace(/\b([ab])\.example\.com, port: 443/g, (_, name) => `localhost, port: ${servers[name].port}`)
    .replace(/: https$/gm, ": http");

test.each(GUIDES)("the file and the commands in %s work", async (name) => {
  const page = read("docs/guides", name);
  const [asPrinted] = blocksOf(page, "yaml");
  const offline = await pulsegate("validate --strict", { files: { "pulsegate.yaml": asPrinted } });
  expect(offline.code, offline.output).toBe(0);

  const file = onLoopback(asPrinted);
  const lines = onLoopback(blocksOf(page, "sh").join("")).split("\n");
  expect(file + lines).not.toContain("example.com");

  const options = { files: { "pulsegate.yaml": file }, env: envFor(gateway) };
  const run = async (line) => expect(await pulsegate(line, options), line).toMatchObject({ code: 0 });
  await run("sync --yes");
  // Deploying needs an account, and a node on loopback draws a warning that would fail --strict.
  const local = lines.filter((line) => !/^(npm run deploy|export |$)|validate --strict/.test(line));
  expect(local.length).toBeGreaterThan(0);
  for (const line of local) {
    if (line.startsWith("curl ")) {
      const { stdout } = await promisify(execFile)("bash", ["-c", line]);
      expect(stdout.split(" ")[1], line).toBe(line.split("# ")[1]);
    } else {
      await run(line.replace("npm run -s cli -- ", "").replace(/"[^"]*"/, "message"));
    }
  }
});

test("every message that the troubleshooting guide explains is one that the gateway has", () => {
  const source = readdirSync(join(PROJECT_ROOT, "src"), { recursive: true })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => read("src", name))
    .join("\n");
  const messages = read("docs/guides/troubleshooting.md")
    .split("## The route")[1]
    .split("\n")
    .flatMap((row) => row.split("|")[2]?.match(/`[^`]+`/g) ?? []);
  expect(messages.length).toBeGreaterThan(25);
  expect(messages.filter((message) => !source.includes(message.slice(1, -1)))).toEqual([]);
});
