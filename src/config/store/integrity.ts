import { LIMITS } from "../limits.ts";
import { type Address, addressOf, type Draft, keyOf, type Reference, singularOf, usernameOf } from "../records.ts";

export const CONFIGURATION_TOO_LARGE = `the whole configuration would exceed ${LIMITS.configurationBytes} bytes`;

export function describeDangling(reference: Reference): string {
  if (reference.kind === "consumers") return "consumer not found";
  const kind = singularOf(reference.kind);
  const source = reference.plugin ? ` (named by plugin ${reference.plugin})` : "";
  return `failed to fetch ${kind} info by ${kind} id [${reference.id}], response code: 404${source}`;
}

export function describeInUse(deleted: Address, holder: Draft): string {
  const isDirect = holder.references?.some((reference) => keyOf(reference) === keyOf(deleted) && !reference.viaPlugin);
  const subject = deleted.kind === "services" ? "service directly" : singularOf(deleted.kind);
  const user = `${isDirect ? "" : "plugin in "}${singularOf(holder.kind)} [${holder.id}]`;
  return `can not delete this ${subject}, ${user} is still using it now`;
}

export function describeClash(claim: string, holderKey: string): string {
  const [type, plugin] = claim.split(" ");
  const { kind, id } = addressOf(holderKey);
  if (type === "group") {
    const advice = "to change a group of several members, write the whole configuration";
    return `failed to check the configuration of plugin ${plugin} err: group conf mismatched with ${singularOf(kind)} [${id}]; ${advice}`;
  }
  return type === "global"
    ? `plugin '${plugin}' already exists in global rule with id '${id}'`
    : `duplicate key of plugin ${plugin} found with consumer: ${usernameOf(id)}`;
}
