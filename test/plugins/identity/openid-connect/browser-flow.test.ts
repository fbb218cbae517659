import { beforeEach, describe, expect, it } from "vitest";
import { useServer } from "../../../support/hooks.ts";
import { inTurn, repeat, statusesOf, useBench } from "../../support.ts";
import { newKey, SESSION_SECRET, startProvider } from "./provider.ts";

const { gateway, origin, upstream } = useBench({ isolates: 3 });
const provider = useServer(startProvider);
beforeEach(() => provider.restore());

const decoded = (header) => JSON.parse(Buffer.from(header, "base64").toString());
const until = (time) => expect.poll(() => Date.now(), { timeout: 20_000 }).toBeGreaterThan(time);
let sites = 0;

/** As much of a browser as these tests need: a cookie jar for the gateway, another for the provider, and redirects. */
function newBrowser(own = new Map()) {
  const theirs = new Map();
  async function get(address, headers = {}) {
    const url = new URL(address, gateway.url);
    const jar = url.origin === provider.issuer ? theirs : own;
    const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
    const response = await fetch(url, { redirect: "manual", headers: { cookie, ...headers } });
    const cookies = response.headers.getSetCookie();
    for (const [line, name, value] of cookies.map((one) => /^(.*?)=([^;]*).*/.exec(one))) {
      jar.delete(name);
      if (!/max-age=0|1970/i.test(line)) jar.set(name, value);
    }
    const text = await response.text();
    const location = response.headers.get("location");
    const next = location && new URL(location, url);
    return {
      url,
      status: response.status,
      headers: response.headers,
      cookies,
      next,
      body: text.startsWith("{") ? JSON.parse(text) : text,
    };
  }
  /** Follows redirects and signs in as `user`. It stops short of an address that is not one of ours, or that `stopsAt`. */
  async function visit(address, { user = "alice", stopsAt = /^$/ } = {}) {
    const reply = await get(address);
    if (reply.url.pathname.startsWith("/interaction/") && !reply.next)
      return visit(`${reply.url}?login=${user}`, { user, stopsAt });
    const goesOn = reply.next?.hostname === "127.0.0.1" && !stopsAt.test(reply.next.pathname);
    return goesOn ? visit(reply.next, { user, stopsAt }) : reply;
  }
  return {
    get,
    visit,
    cookies: own,
    providerCookies: theirs,
    copy: () => newBrowser(new Map(own)),
    callbackFor: async (address, user) => (await visit(address, { user, stopsAt: /callback$/ })).next,
  };
}

async function site({ session, ...config } = {}, metadata = {}) {
  const path = `/site${++sites}`;
  const addresses = {
    redirect_uris: [`${gateway.url}${path}/callback`],
    post_logout_redirect_uris: [`${gateway.url}/bye`],
  };
  const settings = {
    ...provider.register({ ...addresses, ...metadata }),
    scope: "openid email profile",
    redirect_uri: `${path}/callback`,
    logout_path: `${path}/logout`,
    session: { secret: SESSION_SECRET, ...session },
    ...config,
  };
  await gateway.put(`routes${path}`, {
    uri: `${path}/*`,
    plugins: { "openid-connect": settings },
    upstream: upstream(),
  });
  return { path, settings, page: `${path}/page`, browser: newBrowser() };
}

async function signedIn(config = {}, metadata = {}) {
  const made = await site(config, metadata);
  const first = await made.browser.visit(made.page);
  expect(first).toMatchObject({ status: 200, body: { url: made.page } });
  return { ...made, seen: first.body.headers };
}

/** The address of `page` on each isolate, once all know its route. */
async function everywhere(page) {
  const addresses = gateway.isolates.map(({ url }) => url + page);
  for (const address of addresses)
    await expect.poll(async () => (await newBrowser().get(address)).status, { timeout: 30_000 }).toBe(302);
  return addresses;
}

describe("signing in", () => {
  it("uses PKCE, returns to the page, and tells the node who came", async () => {
    const { page, browser } = await site({
      use_nonce: true,
      claims_to_headers: { email: "X-Email" },
      authorization_params: { ui_locales: "de" },
    });
    const { next, headers } = await browser.get(page);
    expect(Object.fromEntries(next.searchParams)).toMatchObject({
      response_type: "code",
      code_challenge_method: "S256",
      ui_locales: "de",
      nonce: expect.any(String),
    });
    expect(headers.get("cache-control")).toBe("no-cache, no-store, max-age=0");
    browser.cookies.set("theme", "dark");
    const { body, cookies } = await browser.visit(`${page}?a=%2F&b`);
    expect([body.url, body.headers.cookie, body.headers["x-email"], cookies]).toEqual([
      `${page}?a=%2F&b`,
      "theme=dark",
      "alice@example.com",
      [],
    ]);
    expect([decoded(body.headers["x-userinfo"]).email, decoded(body.headers["x-id-token"]).sub]).toEqual([
      "alice@example.com",
      "alice",
    ]);
    expect(
      Object.keys(body.headers)
        .filter((name) => name.endsWith("token"))
        .sort(),
    ).toEqual(["x-access-token", "x-id-token"]);
    const readable = browser.cookies
      .get("session")
      .split(".")
      .map((part) => Buffer.from(part, "base64url").toString());
    expect(readable.join()).not.toContain("alice");
  });

  const key = newKey("ES256");
  it.for([
    ["a public client", { use_pkce: true, client_secret: undefined }, { token_endpoint_auth_method: "none" }],
    ["an ID token under the secret", {}, { id_token_signed_response_alg: "HS256" }],
    ["no PKCE", { use_pkce: false }, {}],
    ["pushed requests", { par: { enabled: true } }, { require_pushed_authorization_requests: true }],
    [
      "DPoP",
      { dpop: { enabled: true, private_key: key.privatePem, public_jwk: key.publicJwk } },
      { dpop_bound_access_tokens: true },
    ],
    [
      "a private key",
      {
        token_endpoint_auth_method: "private_key_jwt",
        client_rsa_private_key: key.privatePem,
        client_jwt_assertion_alg: "ES256",
      },
      { token_endpoint_auth_method: "private_key_jwt", jwks: { keys: [key.publicJwk] } },
    ],
  ])("works with %s", async ([, config, metadata]) => {
    expect(decoded((await signedIn(config, metadata)).seen["x-userinfo"]).sub).toBe("alice");
  });

  it("puts the callback below the page when there is no redirect_uri", async () => {
    const redirect_uris = [`${gateway.url}/site${sites + 1}/page/.apisix/redirect`];
    expect((await signedIn({ redirect_uri: undefined }, { redirect_uris })).seen).toHaveProperty("x-userinfo");
  });

  it.for(["//other.example/", "///other.example/", "/\\other.example/", "/.//other.example/", "/%2Fother.example/"])(
    "from %s stays on this site",
    async (target) => {
      const { settings, browser } = await site();
      await gateway.put("routes/all", { uri: "/*", plugins: { "openid-connect": settings }, upstream: upstream() });
      const { headers } = await gateway.raw(target);
      browser.cookies.set(...headers["set-cookie"][0].split(";")[0].split("="));
      expect((await browser.get(await browser.callbackFor(headers.location))).next.origin).toBe(gateway.url);
    },
  );

  it("lets two tabs finish, and keeps the cookies of abandoned ones few", async () => {
    const { page, browser } = await site();
    await inTurn(12, () => browser.get(page));
    await Promise.all(repeat(12, () => browser.get(page, { "sec-fetch-dest": "image" })));
    const tabs = await Promise.all([browser.get(`${page}?1`), browser.get(`${page}?2`)]);
    expect(browser.cookies.size).toBeLessThanOrEqual(7);
    const replies = await inTurn(2, (index) => browser.visit(tabs[index].next));
    expect(replies.map(({ body }) => body.url)).toEqual([`${page}?1`, `${page}?2`]);
  });

  it("takes no callback that this browser did not ask for", async () => {
    const { page, browser } = await site();
    const theirs = await newBrowser().callbackFor(page, "mallory");
    expect((await browser.get(theirs)).status).toBe(400);
    const ours = await browser.callbackFor(page);
    expect(statusesOf(await inTurn(4, () => browser.get(theirs)))).toEqual([302, 302, 302, 400]);
    for (const [name, value] of [
      ["code", theirs.searchParams.get("code")],
      ["iss", "https://other.example"],
      ["client_id", "other"],
      ["code", ""],
    ]) {
      const changed = new URL(ours);
      changed.searchParams.set(name, value);
      expect((await browser.get(changed)).status).toBe(400);
    }
    expect(browser.cookies.has("session")).toBe(false);
  });

  it("is refused with 403 when the user declines, and can go on after an outage", async () => {
    const { page, browser } = await site();
    expect((await browser.visit(page, { user: "" })).status).toBe(403);
    const callback = await browser.callbackFor(page);
    await provider.stop();
    expect((await browser.get(callback)).status).toBe(503);
    await provider.start();
    expect((await browser.visit(callback)).body.url).toBe(page);
  });

  it("takes no ID token that the provider's key did not sign", async () => {
    const { page, browser, settings } = await site();
    const id_token = await provider.sign(
      { aud: settings.client_id, iat: Math.floor(Date.now() / 1000) },
      { ...newKey(), kid: provider.keys[0].kid },
    );
    const reply = JSON.stringify({ access_token: "a", token_type: "Bearer", id_token });
    provider.intercept(
      (path, response) => path === "/token" && response.setHeader("content-type", "application/json").end(reply),
    );
    expect([(await browser.visit(page)).status, browser.cookies.has("session")]).toEqual([502, false]);
  });

  it("gives way to unauth_action and to a bearer token", async () => {
    const denying = await site({ unauth_action: "deny", use_jwks: true });
    const asking = async (token) => denying.browser.get(denying.page, token && { authorization: `Bearer ${token}` });
    expect(statusesOf([await asking(), await asking("junk"), await asking(await provider.sign())])).toEqual([
      401, 401, 200,
    ]);
    const { page, browser } = await site({
      unauth_action: "pass",
      access_token_in_authorization_header: true,
      claims_to_headers: { sub: "X-User" },
    });
    const { status, body } = await browser.get(page, {
      authorization: "Bearer forged",
      x_user: "forged",
      "x-userinfo": "forged",
    });
    expect([status, JSON.stringify(body).includes("forged")]).toEqual([200, false]);
  });

  it("is judged by required_scopes, claim_schema and consumer_claim", async () => {
    await gateway.put("consumers", { username: "alice" });
    const claim_schema = { properties: { user: { properties: { email: { not: { const: "eve@example.com" } } } } } };
    const { page } = await site({ claim_schema, consumer_claim: "sub", required_scopes: ["email"] });
    const replies = await inTurn(3, (index) => newBrowser().visit(page, { user: ["alice", "eve", "bob"][index] }));
    expect([statusesOf(replies), replies[0].body.headers["x-consumer-username"]]).toEqual([[200, 401, 403], "alice"]);
    expect((await newBrowser().visit((await site({ required_scopes: ["orders"] })).page)).status).toBe(403);
  });

  it("happens for each request under force_reauthorize", async () => {
    const { page, browser } = await signedIn({ force_reauthorize: true });
    expect((await browser.get(page)).next.origin).toBe(provider.issuer);
  });
});

describe("the session", () => {
  it("opens from a cookie that an earlier release set", async () => {
    const { page, browser } = await site({
      discovery: "https://id.invalid/discovery",
      client_id: "shop",
      unauth_action: "deny",
      required_scopes: ["orders"],
      claims_to_headers: { sub: "X-User", email: "X-Email" },
      session: { idling_timeout: 0, rolling_timeout: 0, absolute_timeout: 0 },
    });
    browser.cookies.set(
      "session",
      "1~eyJhbGciOiJkaXIiLCJlbmMiOiJBMjU2R0NNIn0..pe22rQFn9ZQWXsOP.t5dQ-lhwyId5-SiESgBG9Pxfh0S0JAEgt4FaJEy5uEQAMv0wMS0a7n-4_fJNipMBMGG7-PEO030KiBb2oY3hJ7lOU7b6g1DnvFAwnqQP-s049icWlDAe-oupGbEHkMoIcLkZUBzVTpRHljyM9zJO_1ys5a3CQd6IC73OR7LPQpAi7GiJCE8iWd7vH_VkRg_D3SYV-UIMFlHqEVX-KDzLeiVxUBaKHtsvSaKbMGW2579NFYnZ4IYOxMozP81-MlVjxQ.Ix8GtooCIcFHQlmcc7t_GQ",
    );
    const { body } = await browser.get(page);
    expect(body.headers).toMatchObject({ "x-user": "alice", "x-email": "a@shop.test", "x-access-token": "t" });
  });

  it("can hold csrf's tokens to its user, through a claim's header", async () => {
    const { path, page, browser } = await signedIn({ claims_to_headers: { sub: "X-User-Id" } });
    const csrf = { key: "a-key", name: "token", bind_to: ["http_x_user_id"] };
    await gateway.admin("PATCH", `routes${path}`, { plugins: { csrf } });
    const other = newBrowser();
    await Promise.all([browser.visit(page), other.visit(page, { user: "bob" })]);
    const write = async (token) => {
      const headers = {
        token,
        "x-user-id": "bob",
        cookie: `session=${browser.cookies.get("session")}; token=${token}`,
      };
      return (await gateway.raw(page, { method: "POST", headers })).status;
    };
    expect([await write(browser.cookies.get("token")), await write(other.cookies.get("token"))]).toEqual([200, 401]);
  });

  it("is no session once altered, or for another client with the same secret", async () => {
    const { page, browser } = await signedIn();
    expect((await browser.copy().get((await site()).page)).status).toBe(302);
    const sealed = browser.cookies.get("session");
    const altered = sealed.slice(0, 99) + (sealed[99] === "A" ? "B" : "A") + sealed.slice(100);
    const pending = (await newBrowser().get(page)).cookies[0].split(/[=;]/)[1];
    for (const value of [altered, sealed.slice(0, -4), `9${sealed.slice(1)}`.slice(0, 50), `1~${pending}`, ""])
      expect((await browser.get(page, { cookie: `session=${value}` })).status).toBe(302);
  });

  it("is split over cookies that a browser keeps, up to a limit", async () => {
    Object.assign(provider.accounts, {
      big: { groups: repeat(500, (n) => `group-${n}`) },
      huge: { groups: repeat(4000, (n) => `group-${n}`) },
    });
    const { page, browser } = await site({ session: { cookie_secure: true } });
    const { cookies } = await browser.get(await browser.callbackFor(page, "big"));
    expect(cookies.filter((line) => /^session\d?=/.test(line)).length).toBeGreaterThan(1);
    for (const line of cookies)
      expect([line.length <= 4096, line]).toEqual([true, expect.stringMatching(/; SameSite=Lax; Secure; HttpOnly$/)]);
    const { headers } = (await browser.get(page)).body;
    expect([decoded(headers["x-userinfo"]).groups.length, headers.cookie]).toEqual([500, undefined]);
    expect((await newBrowser().visit(page, { user: "huge" })).body).toEqual({
      error_msg: "the session is too large for cookies",
    });
    const lean = await site({ session_contents: { id_token: true } });
    expect((await lean.browser.visit(lean.page, { user: "huge" })).body.headers).not.toHaveProperty("x-userinfo");
  });

  it("ends at absolute_timeout", async () => {
    const { page, browser } = await site({ session: { absolute_timeout: 1 } });
    await browser.get(await browser.callbackFor(page));
    await until(Date.now() + 1000);
    expect([browser.cookies.has("session"), (await browser.get(page)).status]).toEqual([true, 302]);
  });

  it("is checked silently after refresh_session_interval, and aloud if the provider has forgotten the user", async () => {
    const { page, browser } = await site({ refresh_session_interval: 1 });
    await browser.get(await browser.callbackFor(page));
    await until(Date.now() + 1000);
    const { next } = await browser.get(page);
    expect(next.searchParams.get("prompt")).toBe("none");
    browser.providerCookies.clear();
    expect((await browser.visit(next, { stopsAt: /^\/interaction/ })).next.pathname).toMatch(/^\/interaction/);
  });
});

describe("refresh", () => {
  /** A session whose access token has expired. */
  async function expired(config = {}) {
    const made = await site(config);
    provider.lifetimes.accessToken = 1;
    await made.browser.get(await made.browser.callbackFor(made.page));
    await until(Date.now() + 1000);
    await provider.restore();
    return made;
  }

  it("happens once for many requests on several isolates, and they all get the new token", async () => {
    const { page, browser } = await expired({ set_refresh_token_header: true });
    const addresses = await everywhere(page);
    const late = browser.copy();
    const replies = await Promise.all(repeat(18, (index) => browser.visit(addresses[index % 3])));
    replies.push(await late.get(addresses[1]));
    expect(new Set(statusesOf(replies))).toEqual(new Set([200]));
    expect([provider.count("/token"), provider.count("/auth")]).toEqual([1, 0]);
    const tokens = [...new Set(replies.map(({ body }) => body.headers["x-access-token"]))];
    expect(tokens).toHaveLength(1);
    expect((await fetch(`${provider.issuer}/me`, { headers: { authorization: `Bearer ${tokens[0]}` } })).status).toBe(
      200,
    );
  });

  it("keeps its cookie from shared caches, and beside the node's own", async () => {
    const { page, browser } = await expired();
    origin.behave((_, response) =>
      response.writeHead(500, { "cache-control": "public, s-maxage=9, max-age=5", "set-cookie": "a=1" }).end(),
    );
    const { headers, cookies } = await browser.get(page);
    expect([headers.get("cache-control"), cookies.map((line) => line.split("=")[0])]).toEqual([
      "private, max-age=5",
      ["a", "session"],
    ]);
  });

  it("gives 503 while the provider is down, and the session outlives that", async () => {
    const { page, browser } = await expired();
    await provider.stop();
    expect(statusesOf(await Promise.all(repeat(3, () => browser.get(page))))).toEqual([503, 503, 503]);
    await provider.start();
    await expect.poll(async () => (await browser.get(page)).status, { timeout: 20_000 }).toBe(200);
  });

  it("is not lost when the client leaves meanwhile", async () => {
    const { page, browser } = await expired();
    const [asked, released] = [Promise.withResolvers(), Promise.withResolvers()];
    provider.intercept((path) => path === "/token" && (asked.resolve() ?? released.promise));
    const leaving = new AbortController();
    const first = gateway.fetch(page, {
      headers: { cookie: `session=${browser.cookies.get("session")}` },
      signal: leaving.signal,
    });
    await asked.promise;
    leaving.abort();
    await expect(first).rejects.toThrow();
    await newBrowser().get(page);
    released.resolve();
    expect([(await browser.visit(page)).status, provider.count("/token"), provider.count("/auth")]).toEqual([
      200, 1, 0,
    ]);
  });

  it("sends a request round again when another's refresh takes long", async () => {
    const { page, browser } = await expired();
    const [asked, released] = [Promise.withResolvers(), Promise.withResolvers()];
    provider.intercept((path) => path === "/token" && (asked.resolve() ?? released.promise));
    const first = browser.get(page);
    await asked.promise;
    const { status, next } = await browser.get(`${page}?a=1`);
    released.resolve();
    expect([status, (await first).status, (await browser.get(next)).body.url]).toEqual([307, 200, `${page}?a=1`]);
    expect(provider.count("/token")).toBe(1);
  });

  it("leads to a new sign-in when it is refused or off", async () => {
    for (const renews of [true, false]) {
      const { page, browser } = await expired({ renew_access_token_on_expiry: renews });
      provider.intercept((_, response) =>
        response.writeHead(400, { "content-type": "application/json" }).end('{"error":"invalid_grant"}'),
      );
      expect([(await browser.get(page)).next.origin, provider.count("/token")]).toEqual([
        provider.issuer,
        Number(renews),
      ]);
      provider.intercept();
    }
  });
});

describe("logout", () => {
  it("clears the cookie, voids its copies, revokes the tokens and leads to the provider", async () => {
    const { path, page, browser, seen, settings } = await signedIn({
      revoke_tokens_on_logout: true,
      post_logout_redirect_uri: "/bye",
      set_raw_id_token_header: true,
    });
    const addresses = await everywhere(page);
    const copy = browser.copy();
    const { next } = await browser.get(`${path}/logout`);
    expect([...browser.cookies]).toEqual([]);
    expect(Object.fromEntries(next.searchParams)).toMatchObject({
      id_token_hint: seen["x-raw-id-token"],
      post_logout_redirect_uri: `${gateway.url}/bye`,
    });
    expect(await provider.post("/token/introspection", settings, { token: seen["x-access-token"] })).toEqual({
      active: false,
    });
    expect(statusesOf(await Promise.all(addresses.map((address) => copy.get(address))))).toEqual([302, 302, 302]);
  });

  it("answers an image with an image", async () => {
    const { path, browser } = await signedIn();
    const { headers } = await browser.get(`${path}/logout`, { accept: "image/webp,*/*;q=0.8" });
    expect([headers.get("content-type"), browser.cookies.size]).toEqual(["image/png", 0]);
  });
});
