import { readBodyFields } from "../routing/body-fields.ts";
import { ambiguousPath } from "../routing/readings.ts";
import { NEEDS_BODY, type RouteMatch } from "../routing/route-table.ts";
import type { RequestContext } from "./context.ts";

export async function loadBodyFields(context: RequestContext): Promise<void> {
  context.bodyFields ??= await readBodyFields(context.body, context.headers.get("content-type"));
}

function search(context: RequestContext): RouteMatch | typeof NEEDS_BODY | undefined {
  const { compiled, headers } = context;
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

/**
 * Refuses a request that would pass a guard by, if its node read the path in another way than the routes did:
 * `/admin;x/y` is not under `/admin/`, until a servlet container drops the parameter.
 */
export async function checkOtherReadings(context: RequestContext, chosen: RouteMatch): Promise<void> {
  const { compiled } = context;
  for (const { facts, losesSegment } of context.otherReadings) {
    facts.bodyFields = context.bodyFields;
    const other = await findRoute(facts);
    context.bodyFields = facts.bodyFields;
    facts.match = chosen;
    if (other?.record === chosen.record) continue;
    const evadesGuard = other
      ? compiled.global.dependsOnRoute || !compiled.planFor(other.record).chain.isEmpty
      : losesSegment || chosen.guard?.vars?.(facts) === false;
    if (evadesGuard) throw ambiguousPath();
  }
}
