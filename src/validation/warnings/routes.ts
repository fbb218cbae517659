import type { Draft } from "../../config/records.ts";
import { isReserved } from "../../pipeline/reserved.ts";
import { warningAt } from "./wording.ts";

export function reservedPaths({ kind, value }: Draft): string[] {
  const uris = (kind === "routes" ? [value.uri ?? value.uris].flat() : []) as string[];
  return uris
    .filter(isReserved)
    .map((uri) => warningAt([value.uri ? "uri" : "uris"], `${uri} is reserved for the gateway and reaches no route`));
}
