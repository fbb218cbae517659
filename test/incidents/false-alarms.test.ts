import { expect, test } from "vitest";
import { falseAlarms } from "../simulation/incidents/false-alarms.ts";

test.for([
  { nodes: 2, perSecond: 40, errorRate: 0.01 },
  { nodes: 3, perSecond: 40, errorRate: 0.1 },
  { nodes: 3, perSecond: 120, errorRate: 0.3 },
])("$nodes equal nodes, $perSecond requests a second, error rate $errorRate: no ejection in a day", (day) => {
  expect(falseAlarms({ seed: 1, hours: 24, ...day })).toBe(0);
});
