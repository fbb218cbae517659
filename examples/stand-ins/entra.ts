import { randomUUID } from "node:crypto";
import { ENTRA_AUDIENCE, type Identity } from "./identity.ts";
import { type Invocation, json, type Reply, type StandIn, type StandInOptions, startStandIn } from "./stand-in.ts";

export interface EntraClient {
  tenant_id: string;
  client_id: string;
  client_secret: string;
  scope: string;
}

export interface EntraOptions extends StandInOptions {
  client?: Partial<EntraClient>;
  /** Seconds that a token lasts. */
  expiresIn?: number;
  /** The application's federated credential, whose token serves in place of the secret. */
  identity?: Pick<Identity, "accepts">;
}

export interface EntraStandIn extends StandIn {
  /** The azure-functions plugin's `authorization.entra`. Read for each request: change it to rotate the secret. */
  client: EntraClient & { token_uri: string };
  /** The tokens handed out and not revoked, oldest first. */
  tokens(): string[];
  accepts(token: string): boolean;
  revokeTokens(): void;
  /** For tokens issued from now on. */
  setExpiresIn(seconds: number): void;
}

const JWT_BEARER = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

const DEFAULT_CLIENT: EntraClient = {
  tenant_id: "example-tenant",
  client_id: "example-client",
  client_secret: "example-client-secret",
  scope: "api://example-function/.default",
};

/** Entra ID's token endpoint, for the client-credentials grant. */
export async function startEntra(options: EntraOptions = {}): Promise<EntraStandIn> {
  const client = { ...DEFAULT_CLIENT, ...options.client, token_uri: "" };
  const tokenPath = `/${client.tenant_id}/oauth2/v2.0/token`;
  const expiries = new Map<string, number>();
  let { expiresIn = 3599 } = options;

  async function checkProof(form: URLSearchParams): Promise<Reply | undefined> {
    const assertion = form.get("client_assertion");
    if (assertion === null)
      return form.get("client_secret") === client.client_secret
        ? undefined
        : refusal(401, "invalid_client", "Wrong secret", 7000215);
    if (form.has("client_secret") || form.get("client_assertion_type") !== JWT_BEARER)
      return refusal(400, "invalid_request", "An assertion needs its type, and no secret");
    const isTrusted = await options.identity?.accepts(assertion, ENTRA_AUDIENCE);
    return isTrusted ? undefined : refusal(401, "invalid_client", "No federated credential matches", 70021);
  }

  async function grant({ method, path, headers, body }: Invocation): Promise<Reply> {
    if (path !== tokenPath) return refusal(400, "invalid_request", "Unknown tenant or endpoint");
    if (method !== "POST" || !headers["content-type"]?.startsWith("application/x-www-form-urlencoded")) {
      return refusal(400, "invalid_request", "The request must be a form POST");
    }
    const form = new URLSearchParams(body.toString());
    if (form.get("grant_type") !== "client_credentials") return refusal(400, "unsupported_grant_type", "Unknown grant");
    if (form.get("client_id") !== client.client_id) return refusal(400, "unauthorized_client", "Unknown client");
    const refused = await checkProof(form);
    if (refused) return refused;
    if (form.get("scope") !== client.scope) return refusal(400, "invalid_scope", "Unknown scope");

    const token = `entra-${randomUUID()}`;
    expiries.set(token, Date.now() + expiresIn * 1000);
    return json(200, { token_type: "Bearer", expires_in: expiresIn, access_token: token });
  }

  const standIn = await startStandIn({ name: "entra", ...options }, grant);
  client.token_uri = standIn.namedUrl + tokenPath;
  return {
    ...standIn,
    client,
    tokens: () => [...expiries.keys()],
    accepts: (token) => Date.now() < (expiries.get(token) ?? 0),
    revokeTokens: () => expiries.clear(),
    setExpiresIn(seconds) {
      expiresIn = seconds;
    },
  };
}

function refusal(status: number, error: string, description: string, code?: number): Reply {
  return json(status, {
    error,
    error_description: description,
    error_codes: code ? [code] : [],
    trace_id: randomUUID(),
  });
}
