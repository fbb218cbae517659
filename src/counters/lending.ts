import type { Limit } from "../plugin-api/index.ts";
import { type Account, type Ledger, type Room, type Slice, unsettled } from "./account.ts";
import { decide } from "./algorithms.ts";
import { bucketLedger } from "./bucket-ledger.ts";
import { type Grant, type LeaseRequest, lendable, SLICE_LIFE, SMALLEST_SLICE, type Verdict } from "./terms.ts";
import { windowLedger } from "./window-ledger.ts";

/** A slice is cut to last this long, which is a little longer than its holder waits to renew it. */
const SUPPLY = 7000;
/** Where a window ends sooner, the slices on either side of its end each get this much more, as traffic is uneven. */
const MARGIN = 0.15;
/** A first slice leaves room for this many more holders, since a burst reaches many isolates at once. */
const EXPECTED_HOLDERS = 15;
const REFUSAL_HOLDS = 1000;

const ledgerOf = (limit: Limit): Ledger => (limit.kind === "leaky" ? bucketLedger(limit) : windowLedger(limit));
const isLive = ({ renewedAt }: Slice, now: number) => now < renewedAt + SLICE_LIFE;

function open(ledger: Ledger, { counter, slices }: Account, now: number): Account {
  return ledger.catchUp({ counter, slices: slices.filter(({ expiresAt }) => expiresAt > now) }, now);
}

/** Decides on one request that has no slice. A `cost` of 0 describes one that has been counted already. */
export function charge(limit: Limit, stored: Account, now: number, cost: 0 | 1): [Verdict, Account] {
  const ledger = ledgerOf(limit);
  const account = open(ledger, stored, now);
  const { counter, ...decision } = decide(ledger.unlent(account), account.counter, now, cost);
  const mayComeBack = account.slices.some((slice) => isLive(slice, now));
  return [
    mayComeBack ? { ...decision, holdsFor: REFUSAL_HOLDS } : decision,
    counter && cost > 0 ? { ...account, counter } : account,
  ];
}

function replace(ledger: Ledger, account: Account, before: Slice, after: Slice, now: number): Account {
  const others = account.slices.filter((slice) => slice !== before);
  return {
    counter: ledger.record(account.counter, before, after, now),
    slices: after.granted > after.spent ? [...others, after] : others,
  };
}

/** Takes in what the holder has spent, and takes back what it never will. */
function settle(ledger: Ledger, opened: Account, request: LeaseRequest, now: number): Account {
  const { holder, spent, ended, rate } = request;
  const reported = new Map(spent);
  let account = opened;
  for (const slice of opened.slices.filter((slice) => slice.holder === holder)) {
    const total = Math.min(slice.granted, Math.max(slice.spent, reported.get(slice.period) ?? 0));
    const isOver = rate === 0 || ended.includes(slice.period);
    account = replace(ledger, account, slice, { ...slice, spent: total, granted: isOver ? total : slice.granted }, now);
  }
  return account;
}

/** The most that one holder may have: an equal share, of which one is kept for a newcomer. */
function shareOf(ledger: Ledger, account: Account, { limit, holder, spent }: LeaseRequest, now: number): number {
  const out = unsettled(account.slices);
  const [{ free, period }] = ledger.rooms(account, now);
  // At most half of what is left is lent, so slices shrink to nothing as the limit comes near.
  const budget = Math.min(lendable(limit) - ledger.doubt(account, now), (free + out) / 2);
  let [holders, theirs, lost] = [1, 0, 0];
  for (const slice of account.slices) {
    if (slice.holder === holder) continue;
    theirs += slice.granted - slice.spent;
    if (!isLive(slice, now)) lost += slice.granted - slice.spent;
    else if (slice.period === period) holders++;
  }
  const first = spent.length === 0 ? Math.max(SMALLEST_SLICE, budget / (holders + EXPECTED_HOLDERS)) : budget;
  return Math.min(first, (budget - lost) / (holders + 1), budget - theirs);
}

/** How much of a share to place in each of the periods that it will last into. */
function divide(share: number, rate: number, rooms: Room[], now: number): (Room & { need: number })[] {
  const supply = Math.min(SUPPLY, (share / rate) * 1000);
  const needs = rooms.flatMap((room) => {
    const overlap = Math.min(room.closesAt, now + supply) - Math.max(room.opensAt, now);
    return overlap > 0 ? [{ ...room, need: (rate * Math.min(supply, overlap + supply * MARGIN)) / 1000 }] : [];
  });
  // Something is left for the next window, or its first requests would all have to wait.
  const most = needs.length > 1 ? share * (1 - MARGIN) : share;
  return needs.map((room) => ({ ...room, need: Math.ceil(Math.min(room.need, most)) }));
}

/** Settles a holder's slices, and tops them up to what it expects to need. */
export function lend(request: LeaseRequest, stored: Account, now: number): [Grant[], Account] {
  const { holder, rate } = request;
  const ledger = ledgerOf(request.limit);
  let account = settle(ledger, open(ledger, stored, now), request, now);
  const share = rate > 0 ? shareOf(ledger, account, request, now) : 0;
  if (share < SMALLEST_SLICE) return [[], account];

  const held = () => account.slices.filter((slice) => slice.holder === holder);
  const rooms = ledger.rooms(account, now).filter(({ period }) => !request.ended.includes(period));
  const grants: Grant[] = [];
  for (const { period, opensAt, closesAt, expiresAt, free, need } of divide(share, rate, rooms, now)) {
    // A slice that was spent to the last has no row, and its holder's total goes on from there.
    const spent = new Map(request.spent).get(period) ?? 0;
    const blank = { holder, period, granted: spent, spent, renewedAt: now, expiresAt };
    const before = held().find((slice) => slice.period === period) ?? blank;
    const added = Math.max(0, Math.floor(Math.min(need - unsettled([before]), share - unsettled(held()))));
    const granted = before.granted + added;
    account = replace(ledger, account, before, { ...before, granted, renewedAt: now, expiresAt }, now);
    grants.push({
      period,
      granted,
      quota: free + before.granted,
      startsIn: Math.max(0, opensAt - now),
      endsIn: Math.min(closesAt - now, SLICE_LIFE),
      windowEndsIn: Number.isFinite(closesAt) ? closesAt - now : 0,
    });
  }
  return [grants, account];
}
