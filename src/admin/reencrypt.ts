import { keyringOf } from "../config/keyring.ts";
import { callStore, reencryptInStore } from "../config/store/client.ts";
import type { Leftover, Pending, Reencrypted } from "../config/store/contract.ts";
import { sleep } from "../support/waiting.ts";
import { factsOf } from "../validation/resealing.ts";
import { attributionOf } from "./attribution.ts";
import { badRequest, json, withWarnings } from "./replies.ts";
import { type AdminContext, accepted } from "./scope.ts";

/** How long KV and the health objects are given to take the result. */
const DELIVERY_PATIENCE = 10_000;
const DELIVERY_POLL = 250;
const MOST_WARNINGS = 50;

const LEFT_BECAUSE: Record<Leftover["reason"], string> = {
  "old-key": "still needs an old key, and could not be rewritten",
  "lost-key": "holds a credential under a key that DATA_KEY lacks; add that key, or send the credential again",
  "too-large": "stays unencrypted, as it would be too large to store",
};

const describe = ({ key, revision, reason }: Leftover) =>
  `${key}${revision === undefined ? "" : ` as it was before revision ${revision}`} ${LEFT_BECAUSE[reason]}`;

async function reencryptAll(c: AdminContext, keyId: string): Promise<Reencrypted> {
  const request = { keyId, plugins: factsOf(c.var.isolate.plugins), ...attributionOf(c.req.raw) };
  let total: Reencrypted | undefined;
  do {
    const step: Reencrypted = accepted(await reencryptInStore(c.env, { ...request, after: total?.next }));
    const leftovers = [...step.leftovers, ...(total?.leftovers ?? [])];
    total = { ...step, history: step.history + (total?.history ?? 0), leftovers };
  } while (total.next);
  return total;
}

async function awaitDelivery(c: AdminContext, revision: number): Promise<Pending> {
  for (const giveUpAt = Date.now() + DELIVERY_PATIENCE; ; await sleep(DELIVERY_POLL)) {
    const pending = await callStore(c.env, (store) => store.pending(revision));
    if ((!pending.kv && pending.checkers === 0) || Date.now() >= giveUpAt) return pending;
  }
}

/** Why a key other than the first must stay in DATA_KEY, if it must. */
function obstacleOf(leftovers: readonly Leftover[], { kv, checkers }: Pending): string | undefined {
  const stuck = leftovers.find(({ reason }) => reason === "old-key");
  if (stuck) return `${describe(stuck)}. Write it again`;
  if (kv) return "KV does not hold the new snapshot yet. Wait a minute";
  return checkers > 0 ? `the health checks of ${checkers} upstreams still use it. Wait a minute` : undefined;
}

/** POST /reencrypt */
export async function reencrypt(c: AdminContext): Promise<Response> {
  const [keyId, ...oldKeys] = keyringOf(c.env).ids;
  if (!keyId) throw badRequest("there is no key to encrypt with: set the DATA_KEY secret first");
  const { revision, resources, history, leftovers } = await reencryptAll(c, keyId);
  const obstacle = obstacleOf(leftovers, await awaitDelivery(c, revision));
  await c.var.isolate.cache.catchUp(c.env);

  const advice = obstacle
    ? `Keep the old key: ${obstacle}, then run reencrypt again.`
    : "The old key can go: nothing in the gateway needs any key of DATA_KEY but the first.";
  return json(200, {
    revision,
    resources,
    history,
    old_key_can_go: obstacle === undefined,
    message: oldKeys.length === 0 && !obstacle ? "DATA_KEY holds one key, so there is no old key to remove." : advice,
    ...withWarnings(leftovers.slice(0, MOST_WARNINGS).map(describe)),
  });
}
