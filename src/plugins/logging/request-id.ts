import { Buffer } from "node:buffer";
import { customAlphabet, nanoid } from "nanoid";
import { v7 as uuidv7 } from "uuid";
import * as z from "zod";
import { definePlugin, type Exchange, fields } from "../../plugin-api/index.ts";

const BASE62 = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const KSUID_EPOCH = 1_400_000_000;

/** Four bytes of seconds and sixteen random ones, as 27 digits of base 62. */
function ksuid(): string {
  const bytes = crypto.getRandomValues(Buffer.alloc(20));
  bytes.writeUInt32BE(Math.floor(Date.now() / 1000) - KSUID_EPOCH);
  let text = "";
  for (let rest = BigInt(`0x${bytes.toString("hex")}`); text.length < 27; rest /= 62n)
    text = BASE62[Number(rest % 62n)] + text;
  return text;
}

const GENERATORS = { uuid: () => crypto.randomUUID(), uuidv7: () => uuidv7(), nanoid: () => nanoid(), ksuid };

export const requestId = definePlugin({
  name: "request-id",
  priority: 12015,
  schema: z.object({
    header_name: fields.headerName.default("X-Request-Id"),
    include_in_response: z.boolean().default(true),
    algorithm: z.enum(["uuid", "uuidv7", "nanoid", "ksuid", "range_id"]).default("uuid"),
    range_id: z
      .object({
        length: z.int().min(6).max(1024).default(16),
        char_set: z
          .string()
          .regex(/^[!-~]{6,256}$/, "expected 6 to 256 visible ASCII characters")
          .default(BASE62),
      })
      .prefault({}),
  }),
  create(config) {
    const { header_name: name, algorithm, range_id: range } = config;
    const generate = algorithm === "range_id" ? customAlphabet(range.char_set, range.length) : GENERATORS[algorithm];

    function identify({ headers, state }: Exchange): string {
      const id = headers.get(name) || generate();
      headers.set(name, id);
      state.set(config, id);
      return id;
    }

    return {
      rewrite: (exchange) => void identify(exchange),
      response(exchange, { headers }) {
        // The rewrite phase has not run if an earlier plugin answered.
        if (config.include_in_response && !headers.get(name))
          headers.set(name, (exchange.state.get(config) as string | undefined) ?? identify(exchange));
      },
    };
  },
});
