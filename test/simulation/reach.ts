// npm run simulate:reach: the figures of docs/pulse.md.
import { busyFleet } from "./busy-fleet.ts";
import { buildProduct } from "./product.ts";

const TRIALS = 2;
const FLEETS = [
  { isolates: 100, upstreams: 1 },
  { isolates: 100, upstreams: 200, usedByEach: 20 },
  { isolates: 2000, upstreams: 200, usedByEach: 4 },
  { isolates: 2000, upstreams: 200, usedByEach: 4, regions: 4 },
  { isolates: 2000, upstreams: 1, hasRelays: false, within: 20_000 },
];

const product = await buildProduct();
for (const { isolates, regions = 1, within = 1000, ...options } of FLEETS) {
  const fleet = await busyFleet(product, options);
  const { hosts } = fleet.platform;
  const allCalls = () => [...hosts.values()].reduce((sum, { usage }) => sum + usage.calls, 0);
  const reach = { write: 0, verdict: 0 };
  const settling = options.hasRelays === false ? 20_000 : 4000;
  await fleet.start(isolates, { within, regions });
  for (let trial = 0; trial < TRIALS; trial++) {
    reach.write = Math.max(reach.write, await fleet.reachOfWrite());
    reach.verdict = Math.max(reach.verdict, await fleet.reachOfVerdict(settling));
    await fleet.wait(settling);
  }
  const before = allCalls();
  const rates = await fleet.callRates(() => fleet.wait(5000));
  const figures = {
    ...reach,
    callsOfAnIsolate: Object.values(rates)
      .reduce((sum, rate) => sum + rate)
      .toFixed(2),
    callsInAll: (allCalls() - before) / 5,
    mostOnOneObject: fleet.mostCallsInASecond(),
    longestWait: fleet.longestWait,
  };
  console.log(JSON.stringify({ isolates, regions, ...options, ...figures }));
}
