import * as fc from "fast-check";
import { SignJWT } from "jose";
import { beforeEach, expect, it } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { logged, useBench } from "../support.ts";

const { gateway, origin, route, call } = useBench({ vars: { LOG_SAMPLE_RATE: "1" } });
const service = useOrigin(204);

const KEY = "hidden-key-4711";
const SECRET = "a-signing-secret-of-sufficient-length";
const TOKEN = await new SignJWT({ key: "ann" }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(SECRET));
const BASIC = btoa("ann:hidden-password");
const HIDING = { hide_credentials: true };

const EVERYTHING =
  "$request_uri $real_request_uri $args $query_string $arg_apikey $arg_jwt $http_apikey $http_authorization $http_cookie $cookie_jwt";
const COPYING = { uri: "/v2?from=$request_uri&$args", headers: { set: { "X-Copy": EVERYTHING } } };

beforeEach(async () => {
  await service.restore();
  const plugins = {
    "key-auth": { key: KEY },
    "jwt-auth": { key: "ann", secret: SECRET },
    "basic-auth": { username: "ann", password: "hidden-password" },
  };
  await gateway.put("configs", { consumers: [{ username: "ann", plugins }] });
});

const METHODS = {
  "key-auth": { credential: KEY, places: [{ apikey: KEY }, `apikey=${KEY}`, `%61pikey=${KEY}`] },
  "jwt-auth": {
    credential: TOKEN,
    places: [{ authorization: `Bearer ${TOKEN}` }, `jwt=${TOKEN}`, { cookie: `a=1; jwt=${TOKEN}` }],
  },
  "basic-auth": { credential: BASIC, places: [{ authorization: `Basic ${BASIC}` }] },
};

it.each(["the route", "a global rule"])(
  "no node, service or log sees a hidden credential that %s would copy",
  async (holder) => {
    const isGlobal = holder === "a global rule";
    if (isGlobal) await gateway.put("global_rules/1", { plugins: { "proxy-rewrite": COPYING } });
    const asking = {
      uri: service.url,
      timeout: 30_000,
      request_headers: ["Cookie", "Authorization"],
      extra_headers: { "X-Copy": EVERYTHING },
    };
    for (const [name, { credential, places }] of Object.entries(METHODS)) {
      const path = await route({
        [name]: HIDING,
        "forward-auth": asking,
        ...(!isGlobal && { "proxy-rewrite": COPYING }),
      });
      const others = fc.subarray(["a=1", "b=%2f", "c"]);
      await fc.assert(
        fc.asyncProperty(
          fc.shuffledSubarray<string | object>(places, { minLength: 1 }),
          others,
          async (chosen, kept) => {
            const query = [
              ...kept.slice(0, 1),
              ...chosen.filter((place) => typeof place === "string"),
              ...kept.slice(1),
            ];
            const headers = Object.assign({}, ...chosen.filter((place) => typeof place === "object"));
            const { status, body } = await call(`${path}?${query.join("&")}`, { headers });
            expect([status, body.url.split("&").slice(1).filter(Boolean)]).toEqual([200, kept]);
            expect(JSON.stringify([body, service.requests.at(-1).headers])).not.toContain(credential);
          },
        ),
        { numRuns: 20 },
      );
      await expect.poll(() => logged(gateway, "request").filter((line) => line.path === path)).toHaveLength(20);
      expect(gateway.logs.join()).not.toContain(credential);
    }
  },
);

it("keeps a hidden key out of a redirect", async () => {
  const redirect = { uri: "https://new.test/?from=$real_request_uri", append_query_string: true };
  const path = await route({ "key-auth": HIDING, redirect });
  const location = `https://new.test/?from=${path}%3Fa%3D1&a=1`;
  expect((await call(`${path}?apikey=${KEY}&a=1`)).headers.location).toBe(location);
  await gateway.put("global_rules/1", { plugins: { redirect } });
  expect((await call(`${path}?apikey=${KEY}&a=1`)).headers.location).toBe(location);
});

it("lets an earlier plugin move a credential to where it is read", async () => {
  await gateway.put("global_rules/1", {
    plugins: { "proxy-rewrite": { headers: { Authorization: "Bearer $cookie_jwt" } } },
  });
  const { status } = await call(await route({ "jwt-auth": HIDING }), { headers: { cookie: `jwt=${TOKEN}` } });
  expect(status).toBe(200);
  expect(JSON.stringify(origin.requests[0].headers)).not.toContain(TOKEN);
});

it("leaves a credential that is not hidden", async () => {
  const path = await route({ "key-auth": {}, "proxy-rewrite": { headers: { "X-Copy": "$request_uri" } } });
  expect((await call(`${path}?apikey=${KEY}`)).body.headers["x-copy"]).toBe(`${path}?apikey=${KEY}`);
});
