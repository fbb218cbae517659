import { UnsecuredJWT } from "jose";
import { beforeEach, describe, expect, it } from "vitest";
import { useServer } from "../../../support/hooks.ts";
import { VIEWER_KEY } from "../../../support/keys.ts";
import { inTurn, repeat, statusesOf, useBench } from "../../support.ts";
import { newKey, SESSION_SECRET, startProvider } from "./provider.ts";

const { gateway, origin, route, call, objection } = useBench();
const provider = useServer(startProvider);
const stranger = newKey();
const API = { resource: "https://api.example.com", scope: "orders" };
const now = () => Math.floor(Date.now() / 1000);
const decoded = (header) => JSON.parse(Buffer.from(header, "base64").toString());

beforeEach(() => provider.restore());

async function guarded(config = {}, { plugins = {}, metadata = {} } = {}) {
  const client = { ...provider.register(metadata), bearer_only: true, ...config };
  const path = await route({ "openid-connect": client, ...plugins });
  const ask = async (token, headers = {}) =>
    call(path, { headers: { authorization: `Bearer ${await token}`, ...headers } });
  return { client, path, ask };
}

describe("a JWT", () => {
  it("passes by the provider's keys, which are fetched once, and the node learns its claims", async () => {
    const { client, ask } = await guarded({ use_jwks: true, required_scopes: ["orders"] });
    const token = await provider.token(client, API);
    const replies = await Promise.all(repeat(20, () => ask(token)));
    expect(new Set(statusesOf(replies))).toEqual(new Set([200]));
    expect([provider.count("/.well-known/openid-configuration"), provider.count("/jwks")]).toEqual([1, 1]);
    expect(replies[0].body.headers["x-access-token"]).toBe(token);
    expect(decoded(replies[0].body.headers["x-userinfo"])).toMatchObject({ aud: API.resource, sub: client.client_id });
  });

  it("passes by public_key, with no call at all when the issuer is given", async () => {
    const key = newKey("ES256");
    const { ask } = await guarded({
      public_key: key.publicPem,
      claim_validator: { issuer: { valid_issuers: ["me"] } },
    });
    const tokens = [provider.sign({ iss: "me" }, key), provider.sign({}, key), provider.sign({ iss: "me" })];
    expect(statusesOf(await Promise.all(tokens.map((token) => ask(token))))).toEqual([200, 401, 401]);
    expect(provider.requests).toEqual([]);
  });

  it.for(["use_jwks", "public_key"])("is refused under %s unless it is the provider's and holds now", async (way) => {
    const [{ publicPem, kid }] = provider.keys;
    const { client, ask } = await guarded({ [way]: way === "use_jwks" || publicPem, accept_none_alg: true });
    const byHmac = (secret) => provider.sign({}, { alg: "HS256", kid, privateKey: Buffer.from(secret) });
    const tokens = [
      "junk",
      new UnsecuredJWT({ iss: provider.issuer, exp: now() + 60 }).encode(),
      byHmac(publicPem),
      byHmac(client.client_secret),
      provider.sign({}, { ...stranger, kid }),
      provider.sign({ iss: "https://other.example.com" }),
      provider.sign({ exp: now() - 200 }),
      provider.sign({ exp: undefined }),
      provider.sign({ nbf: now() + 500 }),
    ];
    for (const token of tokens) {
      const { status, headers } = await ask(token);
      expect([status, headers["www-authenticate"]]).toEqual([
        401,
        expect.stringMatching(/^Bearer realm="apisix", error="invalid_token", error_description="[^"]+"$/),
      ]);
    }
    expect(origin.requests).toEqual([]);
    expect((await ask(provider.sign({ exp: now() - 5 }))).status).toBe(200);
  });

  it("must use the algorithm that is expected", async () => {
    const { ask } = await guarded({ use_jwks: true, token_signing_alg_values_expected: "PS256" });
    expect(
      statusesOf([await ask(provider.sign()), await ask(provider.sign({}, { ...provider.keys[0], alg: "PS256" }))]),
    ).toEqual([401, 200]);
  });

  it("is read from Authorization or X-Access-Token", async () => {
    const { path } = await guarded({ use_jwks: true, realm: "shop" });
    const token = await provider.sign();
    const sent = [
      {},
      { authorization: "Basic YTpi" },
      { authorization: token },
      { authorization: `bEARER ${token}` },
      { "x-access-token": token },
    ];
    const replies = await Promise.all(sent.map((headers) => call(path, { headers })));
    expect(statusesOf(replies)).toEqual([401, 401, 400, 200, 200]);
    expect(replies[0].headers["www-authenticate"]).toBe('Bearer realm="shop"');
  });
});

describe("keys", () => {
  const unknownKey = (index) => provider.sign({}, { ...stranger, kid: `unknown-${index}` });

  it("rotate without a failed request, even while another client sends unknown key ids", async () => {
    const { client, ask } = await guarded({ use_jwks: true });
    const old = await provider.token(client, API);
    await inTurn(5, (index) => ask(unknownKey(index), { "cf-connecting-ip": "192.0.2.1" }));
    for (const _ of [1, 2, 3]) {
      provider.useKeys([newKey(), ...provider.keys]);
      const token = await provider.token(client, API);
      const replies = await Promise.all(repeat(10, (index) => ask(index % 2 ? old : token)));
      expect(new Set(statusesOf(replies))).toEqual(new Set([200]));
    }
  });

  it("are not fetched for each unknown key id", async () => {
    const { ask } = await guarded({ use_jwks: true });
    const began = Date.now();
    const replies = await inTurn(30, (index) => ask(unknownKey(index)));
    expect(provider.count("/jwks")).toBeLessThanOrEqual(2 * Math.ceil((Date.now() - began) / 10_000));
    replies.push(
      ...(await Promise.all(repeat(30, (index) => ask(unknownKey(index), { "cf-connecting-ip": `192.0.2.${index}` })))),
    );
    expect(new Set(statusesOf(replies))).toEqual(new Set([401]));
    expect(provider.count("/jwks")).toBeLessThanOrEqual(1 + (Date.now() - began) / 1000);
  });

  it("stop working once they are withdrawn and jwk_expires_in has passed", async () => {
    const { ask } = await guarded({ use_jwks: true, jwk_expires_in: 1 });
    const token = await provider.sign();
    expect((await ask(token)).status).toBe(200);
    provider.useKeys([newKey()]);
    await expect.poll(async () => (await ask(token)).status, { timeout: 20_000 }).toBe(401);
  });

  it("still arrive when the client that asked first has left", async () => {
    const { path, ask } = await guarded({ use_jwks: true });
    const [asked, released] = [Promise.withResolvers(), Promise.withResolvers()];
    provider.intercept((seen) => seen === "/jwks" && (asked.resolve() ?? released.promise));
    const leaving = new AbortController();
    const first = call(path, { headers: { authorization: `Bearer ${await provider.sign()}` }, signal: leaving.signal });
    await asked.promise;
    leaving.abort();
    await expect(first).rejects.toThrow();
    const second = ask(provider.sign());
    await call("/nowhere");
    released.resolve();
    expect([(await second).status, provider.count("/jwks")]).toEqual([200, 1]);
  });
});

describe("a provider that is down", () => {
  const OUTAGES = {
    "refuses connections": () => provider.stop(),
    "answers 500": () => provider.intercept((_, response) => response.writeHead(500).end("secret detail")),
    "answers 429": () => provider.intercept((_, response) => response.writeHead(429).end()),
    "never answers": () => provider.intercept(() => true),
  };

  it.for(Object.keys(OUTAGES))("and %s gives 503, never a verdict on the token", async (outage) => {
    const timeout = outage === "never answers" ? 1 : 30;
    const routes = [
      await guarded({ use_jwks: true, timeout }),
      await guarded({ timeout, introspection_endpoint: `${provider.issuer}/token/introspection` }),
    ];
    await OUTAGES[outage]();
    for (const { status, headers, body } of await Promise.all(routes.map(({ ask }) => ask(provider.sign())))) {
      expect([status, headers["www-authenticate"], headers["retry-after"]]).toEqual([503, undefined, "2"]);
      expect(body).toEqual({ error_msg: "the identity provider is unavailable" });
    }
  });

  it("leaves known keys working, and new ones work once it is back", async () => {
    const { ask } = await guarded({ use_jwks: true, jwk_expires_in: 1 });
    const old = await provider.sign();
    await ask(old);
    await provider.stop();
    provider.useKeys([newKey(), ...provider.keys]);
    expect(statusesOf([await ask(provider.sign()), await ask(old)])).toEqual([503, 200]);
    await provider.start();
    await expect.poll(async () => (await ask(provider.sign())).status, { timeout: 20_000 }).toBe(200);
  });
});

describe("introspection", () => {
  it("passes an active token, remembers it, and refuses others", async () => {
    const { client, ask } = await guarded();
    const token = await provider.token(client);
    const replies = await inTurn(3, () => ask(token));
    expect([statusesOf(replies), provider.count("/token/introspection")]).toEqual([[200, 200, 200], 1]);
    expect(decoded(replies[2].body.headers["x-userinfo"])).toMatchObject({ active: true, client_id: client.client_id });
    expect(statusesOf([await ask("junk"), await ask(provider.token(client, API))])).toEqual([401, 401]);
  });

  it("sees a revocation after introspection_interval", async () => {
    const { client, ask } = await guarded({ introspection_interval: 1 });
    const token = await provider.token(client);
    expect((await ask(token)).status).toBe(200);
    await provider.post("/token/revocation", client, { token });
    await expect.poll(async () => (await ask(token)).status, { timeout: 20_000 }).toBe(401);
  });

  it("blames the gateway's wrong secret on no token, and lends it no other route's answer", async () => {
    const { client, ask } = await guarded();
    const token = await provider.token(client);
    expect(
      statusesOf([await ask(token), await (await guarded({ ...client, client_secret: "wrong" })).ask(token)]),
    ).toEqual([200, 502]);
  });

  it("asks again when an added header differs", async () => {
    const { client, ask } = await guarded({ introspection_addon_headers: ["X-Tenant"] });
    const token = await provider.token(client);
    const tenants = [];
    provider.intercept(
      (path, _, { headers }) => void (path.endsWith("introspection") && tenants.push(headers["x-tenant"])),
    );
    for (const tenant of ["a", "a", "b"]) await ask(token, { "x-tenant": tenant });
    expect(tenants).toEqual(["a", "b"]);
  });

  it.for([
    ["client_secret_post", {}],
    ["client_secret_jwt", { client_jwt_assertion_alg: "HS512" }],
    ["private_key_jwt", { client_rsa_private_key: stranger.privatePem, client_rsa_private_key_id: stranger.kid }],
  ])("proves the gateway by %s", async ([method, config]) => {
    const metadata = { token_endpoint_auth_method: method, jwks: { keys: [stranger.publicJwk] } };
    const { ask } = await guarded({ introspection_endpoint_auth_method: method, ...config }, { metadata });
    expect((await ask(provider.token(provider.register()))).status).toBe(200);
  });
});

describe("claims", () => {
  it("must hold the scopes and the audience, and fit the schema", async () => {
    const { client, ask } = await guarded({
      use_jwks: true,
      required_scopes: ["a", "b"],
      claim_validator: { audience: { match_with_client_id: true } },
      claim_schema: { required: ["team"], properties: { team: { type: "string", pattern: "^(a+)+$" } } },
    });
    const askWith = (claims) =>
      ask(provider.sign({ scope: "b c a", aud: ["x", client.client_id], team: "aa", ...claims }));
    expect((await askWith({})).status).toBe(200);
    expect(await askWith({ scope: "a bb" })).toMatchObject({
      status: 403,
      body: { error: "required scopes a, b not present" },
    });
    expect(await askWith({ aud: undefined })).toMatchObject({
      status: 403,
      body: { error: "required audience claim not present" },
    });
    expect(await askWith({ aud: `${client.client_id}x` })).toMatchObject({
      status: 403,
      body: { error: "mismatched audience" },
    });
    expect(statusesOf([await askWith({ team: undefined }), await askWith({ team: `${"a".repeat(50)}!` })])).toEqual([
      401, 401,
    ]);
  });

  it("reach the node in the chosen headers, which no client can forge", async () => {
    const claims_to_headers = {
      sub: "X-User",
      "realm.roles": "X-Roles",
      "https://a.test/n": "X-Count",
      name: "X-Name",
      email: "X-Email",
    };
    const plugins = {
      "proxy-rewrite": { _meta: { priority: 9000 }, headers: { set: { "X-Copy": "[$http_x_email]" } } },
    };
    const { ask } = await guarded({ use_jwks: true, claims_to_headers, set_userinfo_header: false }, { plugins });
    const forged = [
      "x-user",
      "x-email",
      "x_email",
      "x-userinfo",
      "x_userinfo",
      "x-id-token",
      "x-raw-id-token",
      "x-refresh-token",
    ];
    const token = provider.sign({ realm: { roles: ["a", "b,c"] }, "https://a.test/n": 0, name: " Zoë\r\n100%" });
    const { headers } = (await ask(token, Object.fromEntries(forged.map((name) => [name, "forged"])))).body;
    expect(headers).toMatchObject({
      "x-user": "alice",
      "x-roles": "a,b%2Cc",
      "x-count": "0",
      "x-name": "%20Zo%C3%AB%0D%0A100%25",
      "x-copy": "[]",
    });
    expect(JSON.stringify(headers)).not.toContain("forged");
  });

  it("name a consumer, whose limits then apply", async () => {
    await gateway.put("consumers", { username: "alice", plugins: { "limit-count": { count: 1, time_window: 600 } } });
    await gateway.put("consumers", { username: "guest" });
    const { ask } = await guarded({ use_jwks: true, consumer_claim: "sub" });
    const replies = await inTurn(4, (index) =>
      ask(provider.sign({ sub: ["alice", "alice", "bob", ["guest"]][index] })),
    );
    expect([statusesOf(replies), replies[0].body.headers["x-consumer-username"]]).toEqual([
      [200, 503, 403, 403],
      "alice",
    ]);
    const open = await guarded({ use_jwks: true, consumer_claim: "sub", anonymous_consumer: "guest" });
    expect((await open.ask(provider.sign({ sub: "bob" }))).body.headers["x-consumer-username"]).toBe("guest");
    expect((await open.ask("junk")).status).toBe(401);
  });

  it("name a consumer, for whose guard's headers the client cannot speak", async () => {
    const guard = { uri: origin.url, upstream_headers: ["X-Plan"], timeout: 30_000 };
    await gateway.put("consumers", { username: "carol", plugins: { "forward-auth": guard } });
    const plugins = { "proxy-rewrite": { headers: { set: { "X-Copy": "[$http_x_plan]" } } } };
    const { ask } = await guarded({ use_jwks: true, consumer_claim: "sub" }, { plugins });
    expect((await ask(provider.sign({ sub: "carol" }), { "x-plan": "gold" })).body.headers["x-copy"]).toBe("[]");
  });
});

describe("a write", () => {
  const BASE = { client_id: "shop", client_secret: "a-client-secret", discovery: "https://id.example.com/discovery" };
  const session = { secret: SESSION_SECRET };
  const write = (config) =>
    gateway.put("routes/written", {
      uri: "/written",
      status: 0,
      plugins: { "openid-connect": { ...BASE, ...config } },
    });

  it.for([
    [{ bearer_only: true }, /no audience is checked/],
    [{ session, use_jwks: true, claim_validator: { audience: { required: true } } }, /no audience is checked/],
    [{ bearer_only: true, claim_validator: { audience: { match_with_client_id: true } } }, /^$/],
    [{ bearer_only: true, claim_schema: { required: ["aud"], properties: { aud: { const: "api" } } } }, /^$/],
    [{ bearer_only: true, claim_schema: { properties: { aud: { type: "string" } } } }, /no audience is checked/],
    [{ session }, /^$/],
    [{ use_jwks: true }, /no browser can sign in/],
    [{ session: { ...session, storage: "redis", redis: { host: "a" } } }, /Redis is not used/],
    [{ session, accept_unsupported_alg: true }, /always refused/],
    [{ session, proxy_opts: { http_proxy: "http://a" } }, /proxy_opts.*no effect/],
  ])("of %j warns as %s", async ([config, warning]) => {
    expect(((await write(config)).warnings ?? []).join("\n")).toMatch(warning);
  });

  it.for([
    [{}, /"session.secret" is required/],
    [{ session: { secret: "short" } }, /16 characters/],
    [{ session, client_secret: undefined }, /"client_secret" is required/],
    [{ session, public_key: "junk" }, /PEM/],
    [{ session, token_endpoint_auth_method: "private_key_jwt" }, /client_rsa_private_key/],
    [{ session, claim_schema: { type: "test" } }, /check claim_schema failed/],
    [{ session, claim_schema: { properties: { a: { requird: [] } } } }, /check claim_schema failed/],
    [{ session, claim_schema: { $ref: "#/definitions/none" } }, /check claim_schema failed/],
    [{ session, claims_to_headers: { sub: "X_Consumer_Username" } }, /another use/],
    [{ session, authorization_params: { state: "fixed" } }, /the gateway's to set/],
    [{ session, redirect_uri: "//other.example.com" }, /redirect_uri/],
    [{ session, use_par: true }, /par.enabled/],
    [{ session, dpop: { enabled: true } }, /required when dpop is enabled/],
  ])("of %j is refused", async ([config, reason]) => {
    expect(await objection({ "openid-connect": { ...BASE, ...config } })).toMatch(reason);
  });

  it("hides its secrets from a viewer, and takes references", async () => {
    await write({ session, client_rsa_private_key: stranger.privatePem });
    const { body } = await gateway.admin("GET", "routes/written", undefined, { key: VIEWER_KEY });
    expect(JSON.stringify(body)).not.toMatch(/a-client-secret|a-test-session|PRIVATE KEY/);
    expect(body.value.plugins["openid-connect"].client_id).toBe("shop");
    await write({ session: { secret: "$ENV://S" }, discovery: "$ENV://D", public_key: "$ENV://K" });
  });
});
