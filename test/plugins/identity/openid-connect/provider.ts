import { generateKeyPairSync, randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { SignJWT } from "jose";
import Provider from "oidc-provider";
import { listenOnLoopback } from "../../../../examples/stand-ins/listener.ts";

export const CLIENT_SECRET = "a client secret: with signs & more than 64 characters, as HS512 asks for";
export const SESSION_SECRET = "a-test-session-secret";

export function newKey(alg = "RS256") {
  const { privateKey, publicKey } =
    alg === "ES256"
      ? generateKeyPairSync("ec", { namedCurve: "P-256" })
      : generateKeyPairSync("rsa", { modulusLength: 2048 });
  const names = { kid: randomUUID(), use: "sig" };
  return {
    alg,
    ...names,
    privateKey,
    privateJwk: { ...privateKey.export({ format: "jwk" }), ...names },
    publicJwk: { ...publicKey.export({ format: "jwk" }), ...names },
    privatePem: privateKey.export({ type: "pkcs8", format: "pem" }),
    publicPem: publicKey.export({ type: "spki", format: "pem" }),
  };
}

/** The library's own pages load fonts from the internet. */
const page = (content) => `<!doctype html><title>Provider</title>${content}`;

function show(context, content) {
  context.body = page(content);
}

/** The real oidc-provider on loopback, with a one-field login page. It rotates refresh tokens, and punishes a second use. */
export async function startProvider({ host = "127.0.0.1" } = {}) {
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, issuer);
    self.requests.push(pathname);
    if (await intercept(pathname, response, request)) return;
    if (!pathname.startsWith("/interaction/")) return provider.callback()(request, response);
    const accountId = searchParams.get("login");
    if (accountId === null)
      return response
        .setHeader("content-type", "text/html")
        .end(page('<form><input name="login"><button>Sign in</button></form>'));
    if (accountId === "") return provider.interactionFinished(request, response, { error: "access_denied" });
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    await provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  });
  const listener = await listenOnLoopback(server);
  const issuer = `http://${host}:${listener.port}`;
  const clients = [];
  let provider: Provider;
  let intercept = () => false;

  /** Publishes `keys`, and signs with the first. */
  function useKeys(keys) {
    self.keys = keys;
    provider = new Provider(issuer, {
      jwks: { keys: keys.map((key) => key.privateJwk) },
      cookies: { keys: ["a-test-cookie-key"] },
      clients: [],
      scopes: ["openid", "orders"],
      claims: { email: ["email"], profile: ["name", "groups"] },
      findAccount: (_, sub) => ({
        accountId: sub,
        claims: () => ({ sub, email: `${sub}@example.com`, ...self.accounts[sub] }),
      }),
      issueRefreshToken: () => true,
      rotateRefreshToken: true,
      enabledJWA: {
        idTokenSigningAlgValues: ["RS256", "HS256"],
        clientAuthSigningAlgValues: ["HS256", "HS512", "RS256", "ES256"],
      },
      ttl: {
        AccessToken: () => self.lifetimes.accessToken,
        ...Object.fromEntries(
          ["ClientCredentials", "Grant", "IdToken", "Interaction", "RefreshToken", "Session"].map((kind) => [
            kind,
            600,
          ]),
        ),
      },
      renderError: (context, { error, error_description }) => show(context, `${error}: ${error_description}`),
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        introspection: { enabled: true, allowedPolicy: () => true },
        revocation: { enabled: true, allowedPolicy: () => true },
        dPoP: { enabled: true, nonceSecret: Buffer.alloc(32, 1), requireNonce: () => true },
        resourceIndicators: {
          getResourceServerInfo: (_, audience) => ({ scope: "orders", audience, accessTokenFormat: "jwt" }),
        },
        rpInitiatedLogout: {
          logoutSource: (context, form) =>
            show(context, `${form}<button form="op.logoutForm" name="logout" value="yes">Sign out</button>`),
        },
      },
    });
    // Clients come and go with the tests, after the provider has started.
    provider.Client.adapter.find = async (id) => clients.find((client) => client.client_id === id);
  }

  const self = {
    ...listener,
    issuer,
    keys: [],
    /** The paths that were asked for. */
    requests: [],
    /** Further claims, by user. */
    accounts: {},
    lifetimes: { accessToken: 600 },
    /** `handler` sees each request first, and returns true to keep it from the provider. */
    intercept(handler = () => false) {
      intercept = handler;
    },
    async restore() {
      self.intercept();
      self.requests.length = 0;
      self.lifetimes.accessToken = 600;
      await listener.start();
    },
    useKeys,
    count: (path) => self.requests.filter((seen) => seen === path).length,
    /** Registers a client, and returns the plugin's settings for it. No two share the gateway's copy of the keys. */
    register(metadata = {}) {
      const client_id = `client-${clients.length}`;
      const grant_types = ["authorization_code", "refresh_token", "client_credentials"];
      clients.push({
        client_id,
        client_secret: CLIENT_SECRET,
        grant_types,
        redirect_uris: [`${issuer}/unused`],
        ...metadata,
      });
      const discovery = `${issuer}/.well-known/openid-configuration?${client_id}`;
      return { client_id, client_secret: CLIENT_SECRET, discovery, timeout: 30 };
    },
    async post(path, { client_id }, fields) {
      const body = new URLSearchParams({ client_id, client_secret: CLIENT_SECRET, ...fields });
      const text = await (await fetch(issuer + path, { method: "POST", body })).text();
      return text && JSON.parse(text);
    },
    /** An access token by client credentials: a JWT if `fields` name a `resource`, else an opaque one. */
    token: async (client, fields = {}) =>
      (await self.post("/token", client, { grant_type: "client_credentials", ...fields })).access_token,
    /** A token that the provider would not issue. */
    sign: (claims = {}, { alg, kid, privateKey } = self.keys[0]) =>
      new SignJWT({ iss: issuer, sub: "alice", exp: Math.floor(Date.now() / 1000) + 600, ...claims })
        .setProtectedHeader({ alg, kid })
        .sign(privateKey),
  };
  useKeys([newKey()]);
  return self;
}
