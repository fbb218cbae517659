import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { BACKLOG_BYTES, Backlog } from "../../../src/telemetry/shipping/backlog.ts";
import { withoutShipping } from "../../../src/telemetry/shipping/invocation.ts";
import { Shipper } from "../../../src/telemetry/shipping/shipper.ts";

const pass = (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000);
const hang = () => new Promise(() => {});
const fail = () => Promise.reject(new Error("down"));

let shipper: Shipper;
let dropped: Record<string, number>;
/** For each piece of background work that has ended, how many seconds it took. */
let stays: number[];
let sinks = 0;

beforeEach(() => {
  vi.useFakeTimers();
  vi.spyOn(console, "error").mockImplementation(() => {});
  shipper = new Shipper();
  dropped = {};
  stays = [];
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

function sinkOf(terms = {}, answer = async (_entries) => undefined) {
  const startedAt = Date.now();
  const calls = [];
  const send = (entries, signal) => {
    calls.push({ entries: [...entries], at: (Date.now() - startedAt) / 1000, signal });
    return answer(entries);
  };
  const defaults = { batchSize: 1000, longestWait: 60_000, quietWait: 5000, mostPending: 8192 };
  return { key: `sink ${sinks++}`, ...defaults, timeout: 3000, retries: 0, retryDelay: 1000, ...terms, send, calls };
}

function request() {
  const startedAt = Date.now();
  return {
    background: { waitUntil: (work) => work.then(() => stays.push((Date.now() - startedAt) / 1000)) },
    countDropped(_plugin, reason, entries) {
      dropped[reason] = (dropped[reason] ?? 0) + entries;
    },
  };
}

const add = (sink, entry, courier = request()) => shipper.add("logger", sink, entry, courier);

describe("a batch", () => {
  it("goes when it is full, and the rest once the isolate has been quiet", async () => {
    const sink = sinkOf({ batchSize: 3 });
    for (const entry of "abcd") add(sink, entry);
    await pass(30);
    expect(sink.calls).toMatchObject([
      { entries: ["a", "b", "c"], at: 0 },
      { entries: ["d"], at: 5 },
    ]);
    expect([dropped, vi.getTimerCount()]).toEqual([{}, 0]);
  });

  it("waits 10 s at most under steady traffic, and few requests wait with it", async () => {
    const sink = sinkOf();
    for (let entry = 0; entry < 500; entry++) {
      add(sink, String(entry));
      await pass(0.05);
    }
    await pass(30);
    expect(sink.calls.map(({ at }) => Math.round(at))).toEqual([10, 20, 30]);
    expect(new Set(sink.calls.flatMap(({ entries }) => entries)).size).toBe(500);
    expect(stays.length).toBeLessThan(40);
  });

  it("is shared by sinks with one key", async () => {
    const [one, other] = [sinkOf({ key: "same" }), sinkOf({ key: "same" })];
    add(one, "a");
    add(other, "b");
    await pass(6);
    expect([...one.calls, ...other.calls]).toMatchObject([{ entries: ["a", "b"] }]);
  });
});

describe("a sink that fails", () => {
  it("is tried again after the delay, and then its entries are counted", async () => {
    const sink = sinkOf({ batchSize: 2, retries: 2, retryDelay: 3000 }, fail);
    for (const entry of "ab") add(sink, entry);
    await pass(30);
    expect([sink.calls.map(({ at }) => at), dropped]).toEqual([[0, 3, 6], { failed: 2 }]);
  });

  it("gets again only what it asks for", async () => {
    const answer = async (entries) => (entries.length > 1 ? { refused: 1, again: ["c"], cause: "some" } : undefined);
    const sink = sinkOf({ batchSize: 3, retries: 1 }, answer);
    for (const entry of "abc") add(sink, entry);
    await pass(30);
    expect([sink.calls.map(({ entries }) => entries.join("")), dropped]).toEqual([["abc", "c"], { refused: 1 }]);
  });

  it("is cut off when it hangs, and no request stays for the runtime's 30 s", async () => {
    const sink = sinkOf({ timeout: 60_000, retries: 100 }, hang);
    add(sink, "a");
    await pass(60);
    expect(sink.calls.map(({ at, signal }) => [at, signal.aborted])).toEqual([
      [5, true],
      [21, true],
    ]);
    expect([dropped, stays]).toEqual([{ out_of_time: 1 }, [26]]);
  });

  it("has its retries carried on by later requests, whatever they log to", async () => {
    const sink = sinkOf({ batchSize: 1, retries: 2, retryDelay: 40_000 }, fail);
    const other = sinkOf();
    add(sink, "a");
    for (let step = 0; step < 20; step++) {
      await pass(5);
      add(other, "b");
    }
    await pass(30);
    expect([sink.calls.map(({ at }) => at), dropped]).toEqual([[0, 40, 80], { failed: 1 }]);
    expect(Math.max(...stays)).toBeLessThan(28);
  });

  it("takes no more than its pending entries, and has room again once they have gone", async () => {
    const sink = sinkOf({ batchSize: 2, mostPending: 4 }, hang);
    for (const entry of "abcdef") add(sink, entry);
    expect(dropped).toEqual({ full: 2 });
    await pass(4);
    add(sink, "g");
    expect(dropped).toEqual({ full: 2, failed: 4 });
    expect(console.error).toHaveBeenCalledTimes(2);
  });
});

describe("when the runtime drops a request", () => {
  it("the second entry's request sends the batch", async () => {
    const sink = sinkOf();
    add(sink, "a");
    vi.clearAllTimers();
    add(sink, "b");
    await pass(6);
    expect(sink.calls).toMatchObject([{ entries: ["a", "b"] }]);
  });

  it("a later one repeats the attempt that was lost, even for a sink that nothing uses any more", async () => {
    const sink = sinkOf({ batchSize: 1 }, () => (sink.calls.length === 1 ? hang() : Promise.resolve(undefined)));
    add(sink, "a");
    vi.clearAllTimers();
    await pass(600);
    add(sinkOf(), "b");
    await pass(30);
    expect([sink.calls.map(({ at }) => at), dropped]).toEqual([[0, 600], {}]);
  });
});

describe("one invocation", () => {
  it("has five calls under way at most, and each gets its whole timeout", async () => {
    const [sink, courier] = [sinkOf({ batchSize: 1 }, hang), request()];
    for (const entry of "abcdefg") add(sink, entry, courier);
    await pass(5.5);
    expect(sink.calls.map(({ at }) => Math.floor(at))).toEqual([0, 0, 0, 0, 0, 3, 3]);
    expect(dropped).toEqual({ failed: 5 });
  });

  it("leaves a batch to another when it has no subrequests left", async () => {
    const refuse = () => Promise.reject(new Error("Too many subrequests."));
    const sink = sinkOf({ batchSize: 1 }, () => (sink.calls.length === 1 ? refuse() : Promise.resolve(undefined)));
    add(sink, "a");
    await pass(3);
    expect(sink.calls).toHaveLength(1);
    add(sinkOf(), "b");
    await pass(30);
    expect([sink.calls.length, dropped]).toEqual([2, {}]);
  });

  it("sends nothing while it serves the items of a batch request", async () => {
    const [sink, courier] = [sinkOf({ batchSize: 1 }), request()];
    withoutShipping(courier.background, async () => {
      add(sink, "a", courier);
      await new Promise((resolve) => setTimeout(resolve, 40_000));
    });
    await pass(60);
    expect([sink.calls.map(({ at }) => at), dropped]).toEqual([[40], {}]);
  });
});

describe("the backlog", () => {
  const line = "x".repeat(50_000);
  function fill(backlog, sink) {
    let taken = 0;
    while (backlog.add("logger", sink, line, 0)) taken += line.length * 2;
    return taken;
  }

  it("has one bound for all sinks, and those that are stuck leave room for another", () => {
    const backlog = new Backlog();
    const stuck = [sinkOf(), sinkOf(), sinkOf()].map((sink) => fill(backlog, sink));
    expect(backlog.add("logger", sinkOf(), line, 0)).toBeDefined();
    const others = Array.from({ length: 500 }, () => fill(backlog, sinkOf()));
    const total = [...stuck, ...others].reduce((sum, bytes) => sum + bytes);
    expect(total).toBeLessThan(BACKLOG_BYTES);
    expect(total).toBeGreaterThan(BACKLOG_BYTES * 0.9);
  });

  it("has all its room again when its batches have gone", () => {
    const backlog = new Backlog();
    const first = fill(backlog, sinkOf());
    for (const batch of backlog.batches) {
      expect(batch.bytes).toBeLessThan(2.2 * 1024 * 1024);
      backlog.reduce(batch, [line]);
      backlog.reduce(batch);
    }
    expect([backlog.batches.size, fill(backlog, sinkOf())]).toEqual([0, first]);
  });
});
