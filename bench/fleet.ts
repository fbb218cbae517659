import { setTimeout as pause } from "node:timers/promises";
import { startFaultyGateway } from "../test/support/faults.ts";
import { type Behaviour, startOrigin } from "../test/support/origin.ts";
import { printTable, succeed, verdict, withSpread } from "./figures.ts";
import { CHECKS, configuration, PATH, type Rig } from "./setup.ts";

const ISOLATES = 8;
const TRIALS = 5;
const PAUSE_BETWEEN_REQUESTS = 20;
const CALL_WINDOW_SECONDS = 20;

async function platformCalls(rig: Rig): Promise<void> {
  const origins = [await rig.fastOrigin(), await rig.fastOrigin()];
  const gateway = await rig.keep(startFaultyGateway({ discardLogs: true }));
  await gateway.put(
    "configs",
    configuration(
      1,
      origins.map(({ namedNode }) => namedNode),
    ),
  );
  const serveFor = async (seconds: number) => {
    let slowest = 0;
    for (const end = Date.now() + seconds * 1000; Date.now() < end; ) {
      const start = Date.now();
      await succeed(gateway.fetch(PATH));
      slowest = Math.max(slowest, Date.now() - start);
    }
    return slowest;
  };
  await serveFor(2);
  gateway.calls.length = 0;
  await serveFor(CALL_WINDOW_SECONDS);
  const count = (kind: RegExp) => gateway.calls.filter(({ type }) => kind.test(type)).length;
  const [pulses, reads, alarms] = [/^[A-Z_]+\.(?!alarm)/, /^kv\.get/, /^UPSTREAM_HEALTH\.alarm/].map(count) as [
    number,
    number,
    number,
  ];
  gateway.inject(() => ({ delay: 2000 }));
  const slowest = await serveFor(8);
  printTable(
    ["Warm traffic, one isolate", "Measured", "Goal"],
    [
      [`object calls in ${CALL_WINDOW_SECONDS} s`, pulses, `2 a second: ${verdict(pulses <= 2 * CALL_WINDOW_SECONDS)}`],
      [`KV reads in ${CALL_WINDOW_SECONDS} s`, reads, ""],
      [`alarms in ${CALL_WINDOW_SECONDS} s, probing each second`, alarms, ""],
      [
        "slowest request while every platform call takes 2 s",
        `${slowest} ms`,
        `none awaited: ${verdict(slowest < 250)}`,
      ],
    ],
  );
  gateway.inject();
}

async function detection(rig: Rig): Promise<void> {
  const [well, sick] = [await rig.keep(startOrigin()), await rig.keep(startOrigin())];
  const gateway = await rig.gateway({ isolates: ISOLATES });
  const upstream = { nodes: { [well.namedNode]: 1, [sick.namedNode]: 1 }, timeout: { connect: 1, send: 1, read: 1 } };
  let trials = 0;

  async function trial(fault: Behaviour, extra: object) {
    const id = `trial-${trials++}`;
    await Promise.all([well.restore(), sick.restore()]);
    // A write through an isolate brings it up to date.
    for (const isolate of gateway.isolates)
      await isolate.put(`routes/${id}`, { uri: `/${id}`, upstream: { ...upstream, checks: CHECKS, ...extra } });
    const sent: Promise<number>[] = [];
    const sender = setInterval(() => {
      for (const isolate of gateway.isolates)
        sent.push(isolate.fetch(`/${id}`).then((reply) => reply.text().then(() => reply.status)));
    }, PAUSE_BETWEEN_REQUESTS);
    await pause(1500 + Math.random() * 1000);
    const brokenAt = Date.now();
    sick.behave(fault);
    await pause(4000);
    clearInterval(sender);
    const lost = (await Promise.all(sent)).filter((status) => status !== 200).length;
    const [event] = (await gateway.control("GET", `routes/${id}/events`)).body;
    const lastUse = sick.requests.findLast(({ url }) => url === `/${id}`)?.time ?? brokenAt;
    await gateway.admin("DELETE", `routes/${id}`);
    return { verdict: Date.parse(event.time) - brokenAt, followed: lastUse - brokenAt, lost };
  }

  const rows = [];
  for (const [title, fault, extra] of [
    ["resets connections", "reset", {}],
    ["hangs (1 s timeout)", "hang", {}],
    ["answers 500", 500, {}],
    ["answers 500, with retry_on", 500, { retry_on: { http_statuses: [500] } }],
  ] as const) {
    const results: Awaited<ReturnType<typeof trial>>[] = [];
    for (let count = 0; count < TRIALS; count++) results.push(await trial(fault, extra));
    rows.push([
      title,
      ...(["verdict", "followed", "lost"] as const).map((figure) =>
        withSpread(
          results.map((result) => result[figure]),
          0,
        ),
      ),
    ]);
  }
  printTable(["A node that", "ms to the verdict", "ms to the last request it gets", "Requests lost"], rows);
}

export async function fleet(rig: Rig): Promise<void> {
  await platformCalls(rig);
  await detection(rig);
}
