import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { Alarm } from "../../durable-objects/alarm.ts";

const NOW = 1_000_000;

beforeEach(() => {
  vi.useFakeTimers({ now: NOW });
  onTestFinished(() => vi.useRealTimers());
});

function alarmSetFor(current: number | null) {
  const writes = [];
  const storage = {
    getAlarm: async () => current,
    setAlarm: async (at) => void writes.push(at),
    deleteAlarm: async () => void writes.push("deleted"),
  };
  return { alarm: new Alarm(storage), writes };
}

test.for([
  ["sets a missing alarm", null, NOW + 500, [NOW + 500]],
  ["brings a later one forward", NOW + 900, NOW + 500, [NOW + 500]],
  ["leaves an equal one", NOW + 500, NOW + 500, []],
  ["leaves an earlier one", NOW + 100, NOW + 500, []],
  ["replaces one that is long overdue", NOW - 5000, NOW - 5000, [NOW]],
  ["deletes one that has no work", NOW + 500, undefined, ["deleted"]],
  ["writes nothing when there is neither", null, undefined, []],
])("keep %s", async ([, current, wanted, expected]) => {
  const { alarm, writes } = alarmSetFor(current);
  await alarm.keep(() => wanted);
  expect(writes).toEqual(expected);
});

test("work that arrives while the alarm rings is armed for once, at its end", async () => {
  const { alarm, writes } = alarmSetFor(null);
  const work = Promise.withResolvers();
  let workAt: number | undefined;
  const ringing = alarm.ring(
    () => work.promise,
    () => workAt,
  );
  workAt = NOW + 500;
  await alarm.keep(() => workAt);
  work.resolve();
  await ringing;
  expect(writes).toEqual([NOW + 500]);
});

test("work that keeps throwing is tried ever less often, until it succeeds", async () => {
  const { alarm, writes } = alarmSetFor(null);
  vi.spyOn(console, "error").mockImplementation(() => {});
  const fail = () => Promise.reject(new Error("broken"));
  for (const work of [...Array(7).fill(fail), () => {}, fail]) await alarm.ring(work, () => undefined);
  expect(writes.map((at) => (at - NOW) / 1000)).toEqual([1, 2, 4, 8, 16, 30, 30, 1]);
});
