import type * as z from "zod";
import type { Remark } from "../index.ts";
import { childOf } from "./index.ts";

/**
 * A field that a released plugin gains. Unknown fields are stored, so a configuration may hold anything under its name:
 * `schema` passes over a value that does not fit, and `review` refuses it at the write.
 */
export function addedField<Schema extends z.ZodType>(name: string, type: Schema, expectation: string) {
  const optional = type.optional();
  return {
    schema: optional.catch(undefined),
    review: (config: object): Remark[] =>
      optional.safeParse(childOf(config, name)).success ? [] : [{ path: [name], message: expectation, refuses: true }],
  };
}
