import * as z from "zod";
import { addressRange, headerName, headerValue, httpUri, regex, status } from "../config/schemas/fields.ts";
import { conditionSchema } from "../routing/conditions.ts";
import { findVariable } from "../routing/variables.ts";

interface Fields {
  /** An IPv4 or IPv6 address, or a CIDR range. */
  readonly addressRange: z.ZodString;
  /** An expression like a route's `vars`, for `compileCondition`. */
  readonly condition: z.ZodType<unknown[], unknown[]>;
  readonly headerName: z.ZodString;
  readonly headerValue: z.ZodString;
  /** For `callService`. */
  readonly httpUri: z.ZodString;
  /** For `compileRegex`. */
  readonly regex: z.ZodString;
  /** From 200 to 599. */
  readonly status: z.ZodInt;
  /** The name of a variable that the gateway knows, without `$`. */
  readonly variable: z.ZodString;
}

/** Schemas for a plugin's fields, which check them as the gateway checks its own. */
export const fields: Fields = {
  addressRange,
  condition: conditionSchema,
  headerName,
  headerValue,
  httpUri,
  regex,
  status,
  variable: z.string().refine(findVariable, "is no variable that the gateway knows"),
};
