import { readBodyFields } from "../routing/body-fields.ts";
import { everyOtherView } from "../routing/doubts.ts";
import { NEEDS_BODY, type RouteMatch } from "../routing/route-table.ts";
import type { RequestContext } from "./context.ts";
import { evades } from "./evasion.ts";

export async function loadBodyFields(context: RequestContext): Promise<void> {
  context.bodyFields ??= await readBodyFields(context.body, context.headers.get("content-type"));
}

function search(context: RequestContext): RouteMatch | typeof NEEDS_BODY | undefined {
  const { compiled, headers } = context;
  context.doubts?.restart();
  return compiled.routes.match(context, (candidate) => {
    context.match = candidate;
    headers.withhold(compiled.vouched.onRoute(candidate.record));
  });
}

/** It makes no promise unless a candidate's `vars` read the body. */
export function findRoute(context: RequestContext): RouteMatch | undefined | Promise<RouteMatch | undefined> {
  const match = search(context);
  return match === NEEDS_BODY ? loadBodyFields(context).then(() => findRoute(context)) : match;
}

const turnsAway = ({ guard }: RouteMatch, facts: RequestContext) =>
  facts.doubts?.supposesAny || guard?.allows(facts) === false || guard?.vars?.(facts) === false;

async function checkEveryView(context: RequestContext, chosen: RouteMatch): Promise<void> {
  const { compiled } = context;
  for (const { facts, losesSegment, refusal } of everyOtherView(context, context.otherReadings)) {
    facts.bodyFields = context.bodyFields;
    const other = await findRoute(facts);
    context.bodyFields = facts.bodyFields;
    facts.match = chosen;
    if (other?.record === chosen.record) continue;
    const evadesGuard = other
      ? evades(compiled.planFor(other.record), compiled.planFor(chosen.record), compiled)
      : losesSegment || turnsAway(chosen, facts);
    if (evadesGuard) throw refusal();
  }
}

/**
 * Refuses a request that would pass a guard by, if its node read it in another way than the routes did:
 * `/admin;x/y` is not under `/admin/`, until a servlet container drops the parameter.
 * It makes no promise for a request that can be read in one way only.
 */
export function checkOtherReadings(context: RequestContext): Promise<void> | undefined {
  const { match, doubts } = context;
  if (match) return doubts || context.otherReadings.length > 0 ? checkEveryView(context, match) : undefined;
  // For want of a secret, a route may have been passed over.
  if (doubts?.refusal?.status === 503) throw doubts.refusal;
  return undefined;
}
