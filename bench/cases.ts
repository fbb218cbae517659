import type { Gateway } from "../test/support/gateway.ts";
import { configuration, PATH, type Rig } from "./setup.ts";

const EVERYDAY = {
  "key-auth": {},
  cors: { allow_origins: "https://app.example.com" },
  "proxy-rewrite": { regex_uri: ["^/api/(.*)", "/$1"], headers: { set: { "x-gateway": "pulsegate" } } },
};
const TEN_MB = 10_000_000;
const IAM = { accesskey: "AKIDBENCH", secretkey: "secret", service: "lambda" };

export interface Case {
  title: string;
  /** Bytes that each request sends. */
  upload?: number | undefined;
  start(rig: Rig): Promise<Gateway>;
}

interface Variation {
  vars?: Record<string, string>;
  bodySize?: number;
  upload?: number;
  byAddress?: boolean;
  /** A Worker with no RELAY binding counts nothing. */
  relays?: boolean;
}

function baseline(title: string, file: string, { vars, bodySize, upload }: Variation = {}): Case {
  return {
    title,
    upload,
    async start(rig) {
      const origin = await rig.fastOrigin(bodySize, upload);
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
  { vars, bodySize, upload, byAddress, relays }: Variation = {},
): Case {
  return {
    title,
    upload,
    async start(rig) {
      const origins = [await rig.fastOrigin(bodySize, upload), await rig.fastOrigin(bodySize, upload)];
      const started = await rig.gateway({ vars, relays, inspect: process.env.PROFILE !== undefined });
      await started.put("configs", configure(origins.map((origin) => (byAddress ? origin.node : origin.namedNode))));
      return started;
    },
  };
}

const checked = (nodes: string[]) => configuration(1, nodes);

export const CASES = {
  bare: baseline("bare pass-through Worker", "bare"),
  hono: baseline("`hono/proxy`", "hono-proxy"),
  essentials: baseline("no gateway: forwarding headers and a timeout", "essentials"),
  checked: gateway("named nodes, active and passive checks", checked),
  plugins: gateway("the same with key-auth, cors and proxy-rewrite", (nodes) =>
    configuration(1, nodes, { plugins: EVERYDAY, consumers: 1 }),
  ),
  large: gateway("that with 10,000 routes and 10,000 consumers", (nodes) =>
    configuration(10_000, nodes, { plugins: EVERYDAY, consumers: 10_000 }),
  ),
  logged: gateway("named nodes, every request logged", checked, { vars: { LOG_SAMPLE_RATE: "1" } }),
  uncounted: gateway("named nodes, with no traffic counted", checked, { relays: false }),
  measured: gateway("named nodes with prometheus", (nodes) => configuration(1, nodes, { plugins: { prometheus: {} } })),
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
  bare100k: baseline("bare Worker, 100 KB replies", "bare", { bodySize: 100_000 }),
  hono100k: baseline("`hono/proxy`, 100 KB replies", "hono-proxy", { bodySize: 100_000 }),
  checked100k: gateway("named nodes, 100 KB replies", checked, { bodySize: 100_000 }),
  bareDown: baseline("bare Worker, 10 MB down", "bare", { bodySize: TEN_MB }),
  checkedDown: gateway("named nodes, 10 MB down", checked, { bodySize: TEN_MB }),
  socketDown: gateway("IP nodes, 10 MB down", checked, { bodySize: TEN_MB, byAddress: true }),
  bareUp: baseline("bare Worker, 10 MB up", "bare", { upload: TEN_MB }),
  checkedUp: gateway("named nodes, 10 MB up", checked, { upload: TEN_MB }),
} satisfies Record<string, Case>;

export type CaseName = keyof typeof CASES;

/** Each case, what it is measured against, and the least ratio that it should reach. */
export const COMPARISONS: [CaseName, CaseName, number?][] = [
  ["hono", "bare"],
  ["essentials", "bare"],
  ["checked", "bare", 0.75],
  ["checked", "hono", 0.9],
  ["checked100k", "bare100k", 0.75],
  ["checked100k", "hono100k", 0.9],
  ["checkedDown", "bareDown", 0.9],
  ["checkedUp", "bareUp", 0.9],
  ["plugins", "checked", 0.88],
  ["large", "plugins", 0.95],
  ["limited", "checked", 0.85],
  ["lambda", "signer", 0.8],
  ["checked", "uncounted", 0.97],
  ["measured", "uncounted", 0.97],
  ["logged", "checked"],
  ["socket", "bare"],
  ["socketDown", "bareDown", 0.6],
];
