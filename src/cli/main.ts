#!/usr/bin/env node
import "./node-20.ts";
import process from "node:process";
import { runCli } from "./cli.ts";
import { codeOf } from "./command-error.ts";

// A reader that has had enough, such as `head`, ends the command as SIGPIPE would.
process.stdout.on("error", (error: Error) => {
  if (codeOf(error) !== "EPIPE") console.error(error.message);
  process.exit(codeOf(error) === "EPIPE" ? 141 : 2);
});

const { env, stdin, stdout, stderr } = process;
const isUnattended = !stderr.isTTY || (Boolean(env.CI) && env.CI !== "false");
const host = { cwd: process.cwd(), env, stdin, stdout, stderr, isUnattended };
process.exitCode = await runCli(process.argv.slice(2), host);
