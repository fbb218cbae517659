import { isObject, type Path } from "../../support/json.ts";
import { warningAt } from "./wording.ts";

const USERS_OWN_KEYS = /^(?:labels|metadata|\w*headers|_meta)$/;

function explainUnhonoured(field: string, value: unknown): string | undefined {
  if (["ssl_verify", "https_verify_certificate", "verify"].includes(field)) {
    return value === false ? "has no effect: Workers always verify certificates" : undefined;
  }
  if (field.startsWith("keepalive")) return "has no effect: Cloudflare manages connections";
  if (
    field.startsWith("redis_") ||
    field === "sync_interval" ||
    (field === "policy" && typeof value === "string" && value.startsWith("redis"))
  ) {
    return "has no effect: limits are counted in a Durable Object, exactly and for the whole fleet";
  }
  return undefined;
}

/** Settings of APISIX that the platform decides. */
export function unhonouredSettings(value: unknown, path: Path): string[] {
  if (Array.isArray(value)) return value.flatMap((item, index) => unhonouredSettings(item, [...path, index]));
  return Object.entries(isObject(value) ? value : {}).flatMap(([field, item]) => {
    const explanation = explainUnhonoured(field, item);
    if (explanation) return [warningAt([...path, field], explanation)];
    return USERS_OWN_KEYS.test(field) ? [] : unhonouredSettings(item, [...path, field]);
  });
}
