import * as z from "zod";
import { headerName, headerValue } from "../../config/schemas/fields.ts";

/** The request to explain. A `url` that is only a path is taken to be on the gateway's own host. */
export const questionSchema = z.strictObject({
  method: z
    .string()
    .regex(/^[A-Za-z-]{1,32}$/, "expected a method such as GET")
    .default("GET"),
  url: z
    .string()
    .max(16_384)
    .regex(/^(?:https?:\/\/[^/?#]|\/)/i, "expected a URL that starts with http://, https:// or /"),
  headers: z.record(headerName, z.union([headerValue, z.array(headerValue)])).default({}),
});

export type Question = z.output<typeof questionSchema>;

export type * from "./explanation.ts";
