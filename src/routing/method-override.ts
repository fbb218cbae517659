import { method } from "../config/schemas/fields.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { RequestFacts } from "./variables.ts";

const HEADERS = ["x-http-method-override", "x-http-method", "x-method-override"];
const MAY_NAME_METHOD = /method|%[4-7]/;
const METHODS: readonly string[] = method.options;
const NONE: readonly string[] = [];

export const ambiguousMethod = () =>
  new GatewayError(400, "the request overrides its method with one that is served differently");

/** The methods that many frameworks would run in place of the request's own. */
export function overridingMethods(
  facts: Pick<RequestFacts, "headers" | "query" | "queryParameters">,
): readonly string[] {
  let named = MAY_NAME_METHOD.test(facts.query) ? facts.queryParameters.getAll("_method").join() : "";
  for (const name of HEADERS) {
    const value = facts.headers.judge(name);
    if (value !== null) named += `,${value}`;
  }
  if (named === "") return NONE;
  const words = named.toUpperCase().split(/\W+/);
  return METHODS.filter((known) => words.includes(known));
}
