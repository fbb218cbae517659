import { SampleBook } from "../../../src/health/checker/sample-book.ts";
import { findOutlier } from "../../../src/health/verdict/outliers.ts";
import { rulesOf } from "../../../src/health/verdict/rules.ts";
import { seededRandom } from "../random.ts";
import { nodesOf } from "./fleet.ts";

/** How often the real comparison would eject one of several equal nodes. Their latency is log-normal, with a long tail. */
export function falseAlarms({ seed, hours, nodes: count, perSecond, errorRate }): number {
  const random = seededRandom(seed);
  const { nodes, checks } = rulesOf({ nodes: nodesOf(count), checks: { outliers: {} } });
  const book = new SampleBook(nodes);
  const normal = () => Math.sqrt(-2 * Math.log(1 - random.next())) * Math.cos(2 * Math.PI * random.next());
  let alarms = 0;
  for (let now = 500; now <= hours * 3_600_000; now += 500) {
    for (let sent = 0; sent < perSecond / 2; sent++) {
      const attempt = { at: now, erred: random.chance(errorRate), latency: 40 * Math.exp(normal()) };
      book.add({ node: random.pick(nodes).id, ...attempt }, now);
    }
    for (const { node, own, peers } of book.takeChanged(now)) {
      if (!findOutlier(own, peers, checks.outliers)) continue;
      alarms++;
      book.forget(node);
    }
  }
  return alarms;
}
