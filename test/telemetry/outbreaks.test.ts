import { describe, expect, it, vi } from "vitest";
import { Outbreaks } from "../../src/telemetry/counting/outbreaks.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { send, traffic } from "./support.ts";

const urgentAmong = (times, outbreaks = new Outbreaks(), route = "r") =>
  times.filter((time) => outbreaks.noteError(route, time));
const every = (gap, length) => Array.from({ length }, (_, index) => index * gap);

it("hurries for two seconds from a route's third error, however long the errors go on", () => {
  expect(urgentAmong(every(500, 1000))).toEqual([1000, 1500, 2000, 2500]);
});

it("never hurries for scattered errors", () => {
  expect(urgentAmong(every(30_000, 100))).toEqual([]);
});

it("hurries again after a clean half minute", () => {
  expect(urgentAmong([0, 1, 2, 29_000, 59_000, 59_001, 59_002])).toEqual([2, 59_002]);
});

it("hurries for a route while another has long been failing", () => {
  const outbreaks = new Outbreaks();
  urgentAmong(every(1000, 20), outbreaks, "old");
  expect(urgentAmong([20_000, 20_001, 20_002], outbreaks, "new")).toEqual([20_002]);
});

describe("in the Worker", () => {
  const origin = useOrigin(500);
  const gateway = useGateway({ vars: { PULSE_INTERVAL: "30" } });

  it("sends the counts of a route that begins to fail without waiting for their turn", async () => {
    await gateway.put("routes/orders", { uri: "/orders", upstream: { nodes: { [origin.node]: 1 } } });
    await send(gateway, "/orders", 3);
    // Their turn would come after 15 seconds.
    await vi.waitUntil(async () => (await traffic(gateway, "?route=orders")).total.errors === 3, 10_000);
    expect((await traffic(gateway)).routes).toMatchObject([{ route: "orders", requests: 3, errors: 3 }]);
  });
});
