// Conveniences for the built-in plugins, which the package does not export. None of them reaches into a request or the
// configuration, so a user can write each one. Whatever needs more than that belongs in the contract.

export { equalSecrets } from "../../config/access-keys.ts";
export { authority, connectionFields, id, MAX_SECONDS, method, unsupported } from "../../config/schemas/fields.ts";
export { isIndirect, isReference } from "../../config/secrets.ts";
export { fromBase64, toBytes, toExactText, toText } from "../../http/bytes.ts";
export { contentLengthOf, plainSpelling } from "../../http/header-map.ts";
export {
  DESCRIBES_BODY,
  discardBody,
  emptyReply,
  errorReply,
  hasNoBody,
  jsonReply,
  textReply,
} from "../../http/reply.ts";
export { LARGEST_HELD_BODY, overMaxBodySize, tooLargeToHold } from "../../http/request-body.ts";
export { isNoRoom } from "../../http/request-memory.ts";
export { escapeUnsafe, joinQueries, mergeSlashes, percentDecode, splitQuery, withQuery } from "../../http/target.ts";
export { ambiguousPath } from "../../routing/readings.ts";
export { isFixedText } from "../../routing/template.ts";
export { compileAddressRanges, ipv6NetworkOf, isAddress, isPrivateHost } from "../../support/addresses.ts";
export { APISIX_VERSION } from "../../support/apisix-version.ts";
export { BoundedMap, remember } from "../../support/bounded-map.ts";
export { digestOf } from "../../support/digest.ts";
export { canonicalJson, childOf, isObject, type Path, valueAt } from "../../support/json.ts";
export { describeError, logProblem } from "../../support/log.ts";
export { countGroups } from "../../support/regex.ts";
export { sleep, waitWhile, withDeadline } from "../../support/waiting.ts";
export { upstreamTimeOf } from "../../telemetry/counting/served.ts";
export { CLIENT_LEFT } from "../../transport/call.ts";
export { weightedRotation } from "../../upstream/balancers.ts";
export { addClientToChain, deleteHeaders, newHeaders, refusal, replaceBody, withoutBearer } from "./messages.ts";
export { withoutParameters } from "./query.ts";
