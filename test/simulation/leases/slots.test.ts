import { expect, it } from "vitest";
import { Fleet } from "./fleet.ts";

/** Gives the request's position, and a way to end it. */
async function hold(fleet, isolate, most = 2) {
  const { limiter, env } = fleet.isolates[isolate];
  const request = { env, onEnd: (listener) => Object.assign(request, { end: listener }) };
  const taking = limiter.hold(request, "key", most).catch(() => "failed");
  await fleet.clock.advance(200);
  return { position: await taking, end: request.end };
}

it("a slot lasts as long as its request, through restarts, and one of an isolate that died comes back", async () => {
  const fleet = new Fleet(undefined, { isolates: 3 });
  const [lasting] = [await hold(fleet, 0), await hold(fleet, 1)];
  await fleet.clock.advance(100_000);
  fleet.host.restart();
  expect((await hold(fleet, 2)).position).toBeUndefined();
  fleet.kill(1);
  await fleet.clock.advance(30_000);
  const next = await hold(fleet, 2);
  expect([next.position, (await hold(fleet, 2)).position]).toEqual([2, undefined]);

  lasting.end();
  next.end();
  await fleet.clock.advance(61_000);
  expect([fleet.stored("SELECT name FROM sqlite_master"), fleet.host.alarmAt]).toEqual([[], null]);
});

it("a client that moves between isolates finds free the slot that it has just left", async () => {
  const fleet = new Fleet(undefined, { isolates: 2 });
  for (let turn = 0; turn < 50; turn++) {
    const { position, end } = await hold(fleet, turn % 2, 1);
    expect(position).toBe(1);
    end();
  }
});

it("a slot that lapsed while its object was out of reach counts again", async () => {
  const fleet = new Fleet(undefined, { isolates: 2 });
  await hold(fleet, 0, 1);
  fleet.isOverloaded = true;
  await fleet.clock.advance(45_000);
  fleet.isOverloaded = false;
  await fleet.clock.advance(11_000);
  expect((await hold(fleet, 1, 1)).position).toBeUndefined();
});
