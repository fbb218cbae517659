import { upstreamsOwnedBy } from "../../config/owned-upstreams.ts";
import type { Draft } from "../../config/records.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Bindings } from "../../env.ts";
import type { Remark } from "../../plugin-api/index.ts";
import { balancingRemarks } from "./balancing.ts";
import { checkRemarks } from "./checks.ts";
import { foreignHostRemarks } from "./foreign-host.ts";
import { functionWarnings } from "./functions.ts";
import { probeRemarks } from "./probes.ts";
import { unreachableUris, upstreamWarnings } from "./reach.ts";
import { repeatedItems } from "./repeats.ts";
import { matchingWarnings } from "./routes.ts";
import { schemeRemarks } from "./schemes.ts";
import { unhonouredSettings } from "./unhonoured.ts";
import { unreadFields } from "./unread.ts";
import { warningAt } from "./wording.ts";

/** Each is given every valid upstream, wherever it stands. A remark's path starts at the upstream. */
const UPSTREAM_REVIEWS: ((upstream: Upstream) => Remark[])[] = [
  balancingRemarks,
  unreadFields,
  checkRemarks,
  foreignHostRemarks,
  probeRemarks,
  schemeRemarks,
];

/** Reads only the resource's upstreams, so the rest of it need not be valid. */
export function ownedUpstreamWarnings(draft: Draft, env: Bindings | undefined): string[] {
  return upstreamsOwnedBy(draft).flatMap(({ upstream, path }) => [
    ...upstreamWarnings(upstream, path, env),
    ...UPSTREAM_REVIEWS.flatMap((review) => review(upstream)).map((remark) =>
      warningAt([...path, ...remark.path], remark.message),
    ),
  ]);
}

/** Settings that are stored but cannot work as written. With no `env`, bindings go unchecked. */
export function platformWarnings(draft: Draft, env: Bindings | undefined): string[] {
  return [
    ...matchingWarnings(draft),
    ...repeatedItems(draft.value, []),
    ...unreachableUris(draft),
    ...functionWarnings(draft, env),
    ...unhonouredSettings(draft.value, []),
    ...ownedUpstreamWarnings(draft, env),
  ];
}
