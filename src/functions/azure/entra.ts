import * as z from "zod";
import type { EntraConfig } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import { childOf, valueAt } from "../../support/json.ts";
import { type Grant, type SharedCredential, sharedCredential } from "../credentials/shared-credential.ts";
import { formMessage, identityToken, postForm, refusal } from "../credentials/token-request.ts";
import { parseJson } from "../results.ts";

const granted = z.object({ access_token: z.string().regex(/^[!-~]+$/), expires_in: z.coerce.number().positive() });

async function proofOf({ client_secret, web_identity: identity }: EntraConfig, url: URL, env: Bindings) {
  if (!identity) return { client_secret };
  return {
    client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
    client_assertion: await identityToken(identity, url, "azure", env),
  };
}

async function requestToken(config: EntraConfig, env: Bindings, timeout: number): Promise<Grant<string>> {
  const { tenant_id: tenant, client_id, scope } = config;
  const url = new URL(config.token_uri ?? `https://login.microsoftonline.com/${tenant}/oauth2/v2.0/token`);
  const form = { grant_type: "client_credentials", client_id, ...(await proofOf(config, url, env)), scope };
  const askedAt = Date.now();
  const { status, headers, text } = await postForm(formMessage(url, form), timeout);
  const answer = parseJson(text);
  const token = granted.safeParse(answer).data;
  if (status === 200 && token) return { value: token.access_token, expiresAt: askedAt + token.expires_in * 1000 };

  const number = valueAt(answer, ["error_codes", 0]);
  const codes = [childOf(answer, "error"), typeof number === "number" ? `AADSTS${number}` : undefined];
  throw refusal("the token endpoint", status, codes, childOf(answer, "trace_id") ?? headers.get("x-ms-request-id"));
}

/** One application's client-credentials token. */
export function entraToken(config: EntraConfig, env: Bindings): SharedCredential<string> {
  return sharedCredential(config, {
    description: "Entra ID token",
    fetch: (timeout) => requestToken(config, env, timeout),
  });
}
