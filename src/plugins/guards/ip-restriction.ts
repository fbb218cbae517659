import * as z from "zod";
import { compileAddressRanges, refusal } from "../../plugin-api/helpers/index.ts";
import { definePlugin, fields } from "../../plugin-api/index.ts";

const ranges = z.array(fields.addressRange).min(1);

export const ipRestriction = definePlugin({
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
