import { setTimeout as sleep } from "node:timers/promises";
import { SHOP_HEADER, VISITS } from "../../examples/shop.ts";
import type { Outcome } from "./load-examples.ts";

/** The log's lines for the visitors' requests and the console's polls, which would bury the user's own. */
export const CHATTER = /demo[/-]shop|\/apisix\/console\//;

/** A gateway that is left running falls quiet. */
const VISITING_TIME = 3_600_000;
const PATIENCE = 5000;
/** The rate rises and falls in this long, so that the chart has a shape. */
const WAVE = 90_000;
/** After this many replies in a row that are not the shop's, its route is taken to be gone. */
const MOST_STRANGE = 3;

async function keepVisiting(url: string, perSecond: number, signal: AbortSignal): Promise<void> {
  const endsAt = Date.now() + VISITING_TIME;
  for (let strange = 0; strange < MOST_STRANGE && Date.now() < endsAt && !signal.aborted; ) {
    try {
      const reply = await fetch(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(PATIENCE)]) });
      strange = reply.headers.has(SHOP_HEADER) ? 0 : strange + 1;
      await reply.arrayBuffer();
    } catch {
      // The gateway is reloading, or a stand-in has been told to hang.
    }
    const pace = perSecond * (1 + 0.4 * Math.sin((2 * Math.PI * Date.now()) / WAVE));
    await sleep(((0.5 + Math.random()) * 1000) / pace, undefined, { signal }).catch(() => {});
  }
}

/** Sends the shop a few requests a second, if it was loaded, until `signal` aborts. */
export function sendVisitors(gatewayUrl: string, outcomes: Outcome[], signal: AbortSignal): void {
  if (!outcomes.some(({ example, skipped }) => !skipped && "services/demo-shop" in example.resources)) return;
  for (const { path, perSecond } of VISITS) void keepVisiting(gatewayUrl + path, perSecond, signal);
}
