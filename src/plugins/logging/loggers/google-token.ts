import { createPrivateKey, type KeyObject } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import { importJWK } from "jose/key/import";
import * as z from "zod";
import { fields } from "../../../plugin-api/index.ts";
import { call, expectStatus, parsed, textOf } from "./calls.ts";

const LIFETIME = 3600;
/** In seconds before a token ends. */
const RENEWAL_MARGIN = 60;

const scopes = z.array(z.string().min(1)).min(1);

export const accountSchema = z.object({
  client_email: z.string().min(1),
  private_key: z.string().min(1),
  project_id: z.string().min(1),
  token_uri: fields.httpUri.default("https://oauth2.googleapis.com/token"),
  entries_uri: fields.httpUri.default("https://logging.googleapis.com/v2/entries:write"),
  scope: scopes.default(["https://www.googleapis.com/auth/logging.write"]),
  scopes: scopes.optional(),
});

type Account = z.output<typeof accountSchema>;

const grantSchema = z.object({
  access_token: fields.headerValue.min(1),
  token_type: fields.headerValue.catch("Bearer"),
  expires_in: z.number().catch(LIFETIME),
});

/** A key that was copied out of its JSON file has `\n` for each line break. */
export function rsaKeyIn(pem: string): KeyObject | undefined {
  try {
    const key = createPrivateKey(pem.replaceAll("\\n", "\n"));
    return key.asymmetricKeyType === "rsa" ? key : undefined;
  } catch {
    return undefined;
  }
}

async function assertionOf(account: Account, now: number): Promise<string> {
  const key = rsaKeyIn(account.private_key);
  if (!key) throw new Error("private_key is no RSA key in PEM form");
  const scope = (account.scopes ?? account.scope).join(" ");
  return new SignJWT({ iss: account.client_email, aud: account.token_uri, scope, iat: now, exp: now + LIFETIME })
    .setProtectedHeader({ alg: "RS256", typ: "JWT" })
    .sign(await importJWK(key.export({ format: "jwk" }), "RS256"));
}

/** A service account's access token. Only its text is shared, as one request cannot await another's call. */
export class AccessToken {
  readonly #account: Account;
  #held: { authorization: string; until: number } | undefined;

  constructor(account: Account) {
    this.#account = account;
  }

  async authorization(signal: AbortSignal): Promise<string> {
    const now = Math.floor(Date.now() / 1000);
    if (this.#held && now < this.#held.until) return this.#held.authorization;
    const form = new URLSearchParams({
      grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer",
      assertion: await assertionOf(this.#account, now),
    });
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const reply = await call(this.#account.token_uri, headers, String(form), signal);
    expectStatus(reply, 200, " at token_uri");
    const grant = grantSchema.safeParse(parsed(await textOf(reply))).data;
    if (!grant) throw new Error("token_uri gave no access token");
    const authorization = `${grant.token_type} ${grant.access_token}`;
    this.#held = { authorization, until: now + grant.expires_in - RENEWAL_MARGIN };
    return authorization;
  }

  forget(): void {
    this.#held = undefined;
  }
}
