import type { Gateway } from "../test/support/gateway.ts";
import { configuration, PATH, type Rig } from "./setup.ts";

const EVERYDAY = {
  "key-auth": {},
  cors: { allow_origins: "https://app.example.com" },
  "proxy-rewrite": { regex_uri: ["^/api/(.*)", "/$1"], headers: { set: { "x-gateway": "pulsegate" } } },
};
const IAM = { accesskey: "AKIDBENCH", secretkey: "secret", service: "lambda" };

export interface Case {
  title: string;
  start(rig: Rig): Promise<Gateway>;
}

interface Variation {
  vars?: Record<string, string>;
  bodySize?: number;
  byAddress?: boolean;
}

function baseline(title: string, file: string, { vars, bodySize }: Variation = {}): Case {
  return {
    title,
    async start(rig) {
      const origin = await rig.fastOrigin(bodySize);
      return rig.gateway({
        withoutObjects: true,
        entry: `bench/workers/${file}.ts`,
        vars: { ORIGIN: origin.namedUrl, ...vars },
      });
    },
  };
}

function gateway(
  title: string,
  configure: (nodes: string[]) => object,
  { vars, bodySize, byAddress }: Variation = {},
): Case {
  return {
    title,
    async start(rig) {
      const origins = [await rig.fastOrigin(bodySize), await rig.fastOrigin(bodySize)];
      const started = await rig.gateway({ vars, inspect: process.env.PROFILE !== undefined });
      await started.put("configs", configure(origins.map((origin) => (byAddress ? origin.node : origin.namedNode))));
      return started;
    },
  };
}

const checked = (nodes: string[]) => configuration(1, nodes);

export const CASES = {
  bare: baseline("bare pass-through Worker", "bare"),
  hono: baseline("`hono/proxy`", "hono-proxy"),
  untimed: baseline("no gateway: forwarding headers, cancellation and a timeout", "essentials", {
    vars: { BODY_UNTIMED: "1" },
  }),
  essentials: baseline("no gateway: that, and an idle timeout on the body", "essentials"),
  checked: gateway("named nodes, active and passive checks", checked),
  plugins: gateway("the same with key-auth, cors and proxy-rewrite", (nodes) =>
    configuration(1, nodes, { plugins: EVERYDAY, consumers: 1 }),
  ),
  large: gateway("that with 10,000 routes and 10,000 consumers", (nodes) =>
    configuration(10_000, nodes, { plugins: EVERYDAY, consumers: 10_000 }),
  ),
  logged: gateway("named nodes, every request logged", checked, { vars: { LOG_SAMPLE_RATE: "1" } }),
  socket: gateway("IP nodes over the socket transport", checked, { byAddress: true }),
  limited: gateway("named nodes with limit-count", (nodes) =>
    configuration(1, nodes, { plugins: { "limit-count": { count: 1e9, time_window: 3600 } } }),
  ),
  signer: baseline("aws4fetch-only Worker", "aws4fetch"),
  lambda: gateway("signed Lambda call", ([node]) => ({
    routes: [
      {
        id: "1",
        uri: PATH,
        plugins: { "aws-lambda": { function_uri: `http://${node}${PATH}`, authorization: { iam: IAM } } },
      },
    ],
  })),
  bareLarge: baseline("bare Worker, 100 KB replies", "bare", { bodySize: 100_000 }),
  checkedLarge: gateway("named nodes, 100 KB replies", checked, { bodySize: 100_000 }),
} satisfies Record<string, Case>;

export type CaseName = keyof typeof CASES;

/** Each case, what it is measured against, and the least ratio that it should reach. */
export const COMPARISONS: [CaseName, CaseName, number?][] = [
  ["hono", "bare"],
  ["untimed", "bare"],
  ["essentials", "bare"],
  ["checked", "essentials"],
  ["checked", "bare", 0.75],
  ["checked", "hono", 0.95],
  ["plugins", "checked", 0.85],
  ["large", "plugins", 0.95],
  ["lambda", "signer", 0.85],
  ["logged", "checked"],
  ["socket", "bare"],
  ["limited", "checked"],
  ["checkedLarge", "bareLarge"],
];
