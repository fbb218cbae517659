import { join } from "node:path";
import type { Gateway } from "../test/support/gateway.ts";
import { cpuMilliseconds } from "../test/support/process-usage.ts";
import { API_KEY, PATH, run } from "./setup.ts";

export const CONNECTIONS = 16;
const HEADERS = [
  "Accept: */*",
  "User-Agent: wrk",
  "CF-Connecting-IP: 203.0.113.7",
  "Origin: https://app.example.com",
  `apikey: ${API_KEY}`,
];
const MILLISECONDS: Record<string, number> = { us: 0.001, ms: 1, s: 1000 };

export interface Round {
  rate: number;
  p50: number;
  p99: number;
  /** Microseconds of workerd's CPU per request. */
  cpu: number;
}

export async function loadFor(target: Gateway, seconds: number, upload?: number): Promise<Round> {
  const cpuBefore = cpuMilliseconds(target.pid);
  const options = [
    "-t1",
    `-c${CONNECTIONS}`,
    `-d${seconds}s`,
    "--latency",
    "--timeout",
    "10s",
    ...HEADERS.flatMap((header) => ["-H", header]),
  ];
  const script = upload === undefined ? [] : ["-s", join(import.meta.dirname, "upload.lua")];
  const { stdout } = await run("wrk", [...options, ...script, target.url + PATH, "--", String(upload ?? 0)]).catch(
    (error) => {
      throw error.code === "ENOENT"
        ? new Error("The benchmark needs wrk: install it with your package manager.")
        : error;
    },
  );
  const requests = Number(/(\d+) requests in/.exec(stdout)?.[1]);
  if (!requests || /Non-2xx|Socket errors/.test(stdout)) throw new Error(`Requests failed:\n${stdout}`);

  const percentile = (percent: number) => {
    const [, value, unit = ""] = new RegExp(`${percent}%\\s+([\\d.]+)(\\w+)`).exec(stdout) ?? [];
    return Number(value) * (MILLISECONDS[unit] as number);
  };
  const cpu = ((cpuMilliseconds(target.pid) - cpuBefore) * 1000) / requests;
  return { rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)?.[1]), p50: percentile(50), p99: percentile(99), cpu };
}
