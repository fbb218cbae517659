import { createHash, createHmac } from "node:crypto";
import * as z from "zod";
import { describeError, equalSecrets } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields, GatewayError } from "../../plugin-api/index.ts";
import { authenticate, authenticationFields, type Verdict } from "./authentication.ts";
import { covers, headerOf, parseSignature, REQUEST_TARGET, signedText } from "./hmac-signature.ts";
import { wholeBody } from "./whole-body.ts";

const ALGORITHMS = ["hmac-sha1", "hmac-sha256", "hmac-sha512"] as const;
const REFUSED = "client request can't be validated";
/** The counters keep each signature for twice the skew. */
const LONGEST_SKEW_WITHOUT_REPLAYS = 3600;

const schema = z
  .object({
    allowed_algorithms: z
      .array(z.enum(ALGORITHMS))
      .min(1)
      .default([...ALGORITHMS]),
    clock_skew: z.int().min(1).default(300),
    signed_headers: z.array(z.union([fields.headerName, z.literal(REQUEST_TARGET)])).optional(),
    validate_request_body: z.boolean().default(false),
    max_req_body_size: z
      .int()
      .min(1)
      .default(64 * 1024 * 1024),
    reject_replays: z.boolean().default(false),
    ...authenticationFields("hmac"),
  })
  .refine((config) => !config.reject_replays || config.clock_skew <= LONGEST_SKEW_WITHOUT_REPLAYS, {
    path: ["clock_skew"],
    message: `may be ${LONGEST_SKEW_WITHOUT_REPLAYS} at most with reject_replays`,
  });

/** Whatever of these is not signed can be changed by anyone who has seen one request. */
const essentials = (checksBody = false) => [REQUEST_TARGET, "date", ...(checksBody ? ["digest"] : [])];

const isRecent = (date: string | undefined, skewSeconds: number, now: number) =>
  date?.endsWith(" GMT") && Math.abs(now - Date.parse(date)) <= skewSeconds * 1000;

async function matchesDigest(exchange: Exchange, limit: number): Promise<boolean> {
  const digest = headerOf(exchange, "digest");
  if (digest === undefined) return false;
  const body = await wholeBody(exchange, limit);
  return digest === `SHA-256=${createHash("sha256").update(body).digest("base64")}`;
}

export const hmacAuth = definePlugin({
  name: "hmac-auth",
  priority: 2530,
  schema,
  consumer: {
    schema: z.object({ key_id: z.string().min(1).max(256), secret_key: z.string().min(1).max(256) }),
    identityField: "key_id",
  },
  secretFields: ["secret_key"],
  review({ signed_headers: listed, validate_request_body: checksBody }) {
    const unsigned = essentials(checksBody).filter((name) => listed?.every((other) => other.toLowerCase() !== name));
    const message = `lacks ${unsigned.join(" and ")}, so a captured signature may serve for other requests; add what it lacks`;
    return unsigned.length > 0 ? [{ path: ["signed_headers"], message }] : [];
  },
  create(config, setting) {
    const required = (config.signed_headers ?? essentials(config.validate_request_body)).map((name) =>
      name.toLowerCase(),
    );
    const seen = config.reject_replays ? setting.counter(`hmac-auth ${setting.owner}`) : undefined;
    const once = { kind: "fixed", count: 1, window: (2 * config.clock_skew + 1) * 1000 } as const;

    async function isReplay(exchange: Exchange, signature: string): Promise<boolean> {
      const decision = await seen?.charge(exchange, signature, once).catch((error: unknown) => {
        throw new GatewayError(503, "the signature could not be checked for a replay", describeError(error));
      });
      return decision?.allowed === false;
    }

    async function verify(authorization: string, exchange: Exchange): Promise<Verdict> {
      if (!authorization.startsWith("Signature"))
        return `${REFUSED}: Authorization header does not start with 'Signature'`;
      const signature = parseSignature(authorization);
      const found = signature && setting.findConsumer(exchange, signature.keyId);
      const algorithm = config.allowed_algorithms.find((allowed) => allowed === signature?.algorithm);
      if (!found || !algorithm || !covers(signature, required, exchange)) return REFUSED;
      if (!isRecent(headerOf(exchange, "date"), config.clock_skew, Date.now())) return REFUSED;

      const hmac = createHmac(algorithm.slice("hmac-".length), found.credential.secret_key);
      if (!equalSecrets(signature.value, hmac.update(signedText(signature, exchange)).digest("base64"))) return REFUSED;
      // These come last, so that a caller without the secret takes no memory and no counter.
      // The body is the very last, or a copy could hold it back until the counter has forgotten the signature.
      if (await isReplay(exchange, signature.value)) return REFUSED;
      if (config.validate_request_body && !(await matchesDigest(exchange, config.max_req_body_size))) return REFUSED;
      return found;
    }

    return authenticate(config, {
      scheme: "hmac",
      places: [{ in: "header", name: "authorization" }],
      missingMessage: `${REFUSED}: missing Authorization header`,
      verify,
    });
  },
});
