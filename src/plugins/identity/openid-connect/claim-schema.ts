import { checkerOf } from "../../../plugin-api/helpers/json-schema/checker.ts";
import { jsonSchema, reviewSchema } from "../../../plugin-api/helpers/json-schema/review.ts";
import type { Remark } from "../../../plugin-api/index.ts";
import type { Claims } from "./schema.ts";

/** A misspelt keyword would let everyone in, so it is refused. */
export function reviewClaimSchema(given: object = {}): Remark[] {
  const mistakes = jsonSchema.safeParse(given).error?.issues;
  const remarks =
    mistakes?.map(({ path, message }) => ({ path: path.map(String), message, refuses: true })) ??
    reviewSchema(given, { isStrict: true });
  return remarks.map(({ path, message, refuses = false }) => ({
    path: ["claim_schema", ...path],
    message: refuses ? `check claim_schema failed: ${message}` : message,
    refuses,
  }));
}

/** The result says why some claims do not fit. */
export function compileClaimSchema(given: object): (claims: Claims) => string | undefined {
  const { faultIn } = checkerOf(given);
  return (claims) => {
    const fault = faultIn(claims);
    return fault && `claims do not match claim_schema at #${fault.at}`;
  };
}
