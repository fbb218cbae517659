import * as oauth from "oauth4webapi";
import type { Exchange } from "../../../plugin-api/index.ts";
import { clientAuthOf, dpopHandleOf } from "./client-auth.ts";
import { type Provider, providerOf } from "./provider.ts";
import { callProvider, type ProviderRequest } from "./provider-calls.ts";
import { type Claims, type Config, timeoutOf } from "./schema.ts";
import { Signatures } from "./signatures.ts";

type Server = oauth.AuthorizationServer;
export type Tokens = oauth.TokenEndpointResponse;

/** What the gateway must remember of an authorization request to redeem its code. */
export interface Authorization {
  state: string;
  redirectUri: string;
  verifier?: string | undefined;
  nonce?: string | undefined;
}

/** The gateway as the provider's client: one method for each endpoint. */
export class Client {
  readonly config: Config;
  readonly provider: Provider;
  readonly signatures: Signatures;
  readonly #self: oauth.Client;
  #dpop: oauth.DPoPHandle | undefined;

  constructor(config: Config) {
    this.config = config;
    this.provider = providerOf(config);
    this.signatures = new Signatures(config, this.provider);
    this.#self = { client_id: config.client_id, [oauth.clockTolerance]: config.iat_slack };
  }

  async introspect(exchange: Exchange, token: string, headers: [string, string][]): Promise<Claims> {
    const { introspection_endpoint: given, introspection_endpoint_auth_method: method } = this.config;
    const server = given ? { issuer: given, introspection_endpoint: given } : await this.provider.describe(exchange);
    const auth = clientAuthOf(this.config, method, server.introspection_endpoint);
    const options = {
      ...this.#options(exchange, given),
      headers,
      additionalParameters: { token_type_hint: "access_token" },
    };
    const response = await oauth.introspectionRequest(server, this.#self, auth, token, options);
    return oauth.processIntrospectionResponse(server, this.#self, response);
  }

  /** Where to send the browser. With `par`, the parameters go straight to the provider. */
  async authorizationUrl(exchange: Exchange, parameters: Record<string, string>): Promise<string> {
    const server = await this.provider.describe(exchange);
    const url = URL.parse(server.authorization_endpoint ?? "");
    if (!url) throw new Error("the discovery document has no authorization_endpoint");
    const query = this.config.par?.enabled ? await this.#push(exchange, server, parameters) : parameters;
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    return url.href;
  }

  /** Checks the provider's redirect. It throws the provider's own error, if the redirect carries one. */
  async readCallback(exchange: Exchange, query: URLSearchParams, state: string): Promise<URLSearchParams> {
    const { client_id: id } = this.config;
    if ((query.get("client_id") ?? id) !== id) throw new Error("the redirect is for another client");
    return oauth.validateAuthResponse(await this.provider.describe(exchange), this.#self, query, state);
  }

  async redeem(
    exchange: Exchange,
    callback: URLSearchParams,
    { redirectUri, verifier, nonce }: Authorization,
  ): Promise<Tokens> {
    const server = await this.provider.describe(exchange);
    const auth = this.#tokenAuth(server, server.token_endpoint);
    const tokens = await this.#withProof(exchange, async (options) => {
      const response = await oauth.authorizationCodeGrantRequest(
        server,
        this.#self,
        auth,
        callback,
        redirectUri,
        verifier ?? oauth.nopkce,
        options,
      );
      return oauth.processAuthorizationCodeResponse(server, this.#self, response, {
        requireIdToken: true,
        expectedNonce: nonce ?? oauth.expectNoNonce,
      });
    });
    return this.#verified(exchange, server, tokens);
  }

  async refresh(exchange: Exchange, refreshToken: string): Promise<Tokens> {
    const server = await this.provider.describe(exchange);
    const auth = this.#tokenAuth(server, server.token_endpoint);
    // No scope is sent: that keeps what was granted, while asking again for one that was not is an error.
    const tokens = await this.#withProof(exchange, async (options) => {
      const response = await oauth.refreshTokenGrantRequest(server, this.#self, auth, refreshToken, options);
      return oauth.processRefreshTokenResponse(server, this.#self, response);
    });
    return this.#verified(exchange, server, tokens);
  }

  async userInfo(exchange: Exchange, tokens: Tokens, subject: string): Promise<Claims | undefined> {
    const server = await this.provider.describe(exchange);
    if (!server.userinfo_endpoint) return undefined;
    return this.#withProof(exchange, async (options) => {
      const fitting = tokens.token_type === "dpop" ? options : this.#options(exchange);
      const response = await oauth.userInfoRequest(server, this.#self, tokens.access_token, fitting);
      return oauth.processUserInfoResponse(server, this.#self, subject, response);
    });
  }

  async revoke(exchange: Exchange, token: string, kind: "access_token" | "refresh_token"): Promise<void> {
    const server = await this.provider.describe(exchange);
    const auth = this.#tokenAuth(server, server.revocation_endpoint);
    const options = { ...this.#options(exchange), additionalParameters: { token_type_hint: kind } };
    await oauth.processRevocationResponse(await oauth.revocationRequest(server, this.#self, auth, token, options));
  }

  async #push(exchange: Exchange, described: Server, parameters: Record<string, string>) {
    const { endpoint = described.pushed_authorization_request_endpoint ?? "", endpoint_auth_method: method } =
      this.config.par ?? {};
    const server = { ...described, pushed_authorization_request_endpoint: endpoint };
    const auth = method ? clientAuthOf(this.config, method, endpoint) : this.#tokenAuth(server, endpoint);
    const { request_uri } = await this.#withProof(exchange, async (options) => {
      const response = await oauth.pushedAuthorizationRequest(server, this.#self, auth, parameters, options);
      return oauth.processPushedAuthorizationResponse(server, this.#self, response);
    });
    return { client_id: this.config.client_id, request_uri };
  }

  /** oauth4webapi checks an ID token's claims, and leaves its signature and time of issue to the caller. */
  async #verified(exchange: Exchange, server: Server, tokens: Tokens): Promise<Tokens> {
    if (tokens.id_token === undefined) return tokens;
    const algorithms = server.id_token_signing_alg_values_supported ?? ["RS256"];
    if (!(await this.signatures.isGenuine(exchange, tokens.id_token, algorithms)))
      throw new Error("the ID token's signature is wrong");
    if ((oauth.getValidatedIdTokenClaims(tokens)?.iat ?? 0) > Date.now() / 1000 + this.config.iat_slack)
      throw new Error("the ID token was issued in the future");
    return tokens;
  }

  /** As in APISIX, a method that the provider does not list gives way to one with the secret that it does. */
  #tokenAuth(
    { token_endpoint_auth_methods_supported: listed }: Server,
    endpoint: string | undefined,
  ): oauth.ClientAuth {
    const wanted = this.config.token_endpoint_auth_method;
    const others =
      this.config.client_secret === undefined ? [] : (["client_secret_basic", "client_secret_post"] as const);
    return clientAuthOf(
      this.config,
      [wanted, ...others].find((method) => listed?.includes(method)) ?? wanted,
      endpoint,
    );
  }

  /** Plain HTTP is allowed only where the configuration itself uses it. */
  #options(exchange: Exchange, configuredUrl = this.config.discovery) {
    return {
      [oauth.allowInsecureRequests]: configuredUrl.startsWith("http://"),
      [oauth.customFetch]: (url: string, request: ProviderRequest) =>
        callProvider(exchange, timeoutOf(this.config), url, request),
    };
  }

  /** A provider may turn a DPoP proof away once, to hand over the nonce that it wants in it. */
  async #withProof<Result>(
    exchange: Exchange,
    call: (options: oauth.TokenEndpointRequestOptions & oauth.UserInfoRequestOptions) => Promise<Result>,
  ): Promise<Result> {
    this.#dpop ??= await dpopHandleOf(this.config);
    const options = { ...this.#options(exchange), ...(this.#dpop && { DPoP: this.#dpop }) };
    return call(options).catch((error: unknown) =>
      oauth.isDPoPNonceError(error) ? call(options) : Promise.reject(error),
    );
  }
}
