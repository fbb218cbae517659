import * as z from "zod";
import { addressRange } from "../../config/schemas/fields.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { compileAddressRanges } from "../../support/addresses.ts";
import { refusal } from "../refusal.ts";

const ranges = z.array(addressRange).min(1);

export const ipRestriction = defineBuiltin({
  name: "ip-restriction",
  priority: 3000,
  schema: z
    .object({
      whitelist: ranges.optional(),
      blacklist: ranges.optional(),
      response_code: z.literal([403, 404]).default(403),
      message: z.string().min(1).max(1024).default("Your IP address is not allowed"),
    })
    .refine((config) => !config.whitelist !== !config.blacklist, "needs exactly one of whitelist and blacklist"),
  create({ whitelist, blacklist = [], response_code, message }) {
    const isListed = compileAddressRanges(whitelist ?? blacklist);
    const listedMayPass = whitelist !== undefined;
    return {
      access: ({ clientAddress }) =>
        isListed(clientAddress) === listedMayPass ? undefined : refusal(response_code, message),
    };
  },
});
