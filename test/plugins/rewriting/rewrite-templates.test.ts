import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { useBench } from "../support.ts";

const TOKEN = "pa$word$1${host}\\$args$";
const { gateway, route, call, upstream } = useBench({
  vars: { TOKEN, TARGET: "/in?k=a$args", PATTERN: "^/r\\d+/(\\w+)$" },
});
const service = useOrigin(204);

const onEveryPath = (plugins) => gateway.put("routes/all", { uri: "/*", plugins, upstream: upstream() });

describe("regex_uri", () => {
  it.each([
    ["^/(\\w+)/(\\w+)", "/$1_$2", "/a/b", "/a_b"],
    ["^/(\\w+)", "/$1x/${1}0", "/a", "/ax/a0"],
    ["^/search/", "/find?q=", "/search/tea", "/find?q=tea"],
    ["^/search/", "/find?q=", "/search/a&admin=1%20b?page=2", "/find?q=a%26admin%3D1%20b&page=2"],
    ["^/old", "/new", "/old/a%2Fb?x", "/new/a%2Fb?x"],
  ])("%s to %s takes %s to %s", async (pattern, replacement, sent, expected) => {
    await onEveryPath({ "proxy-rewrite": { regex_uri: [pattern, replacement] } });
    expect((await call(sent)).body.url).toBe(expected);
    await onEveryPath({ redirect: { regex_uri: [pattern, replacement], append_query_string: true } });
    expect((await call(sent)).headers.location).toBe(expected);
  });
});

describe("a secret", () => {
  it("is no template, in any field that takes one", async () => {
    const headers = { "X-Token": "$ENV://TOKEN" };
    const path = await route({
      "proxy-rewrite": { regex_uri: ["$ENV://PATTERN", "$ENV://TARGET"], headers },
      "forward-auth": { uri: service.url, timeout: 30_000, extra_headers: headers },
      "response-rewrite": { headers: { add: ["X-Token: $ENV://TOKEN"] } },
    });
    const reply = await call(`${path}/a?b=1`);
    expect([reply.body, service.requests[0], reply].map((message) => message.headers["x-token"])).toEqual([
      TOKEN,
      TOKEN,
      TOKEN,
    ]);
    expect(reply.body.url).toBe("/in?k=a$args&b=1");
  });

  it("keeps its dollar signs when it is encrypted, while an encrypted template still works", async () => {
    const set = { "X-Token": "pa$word$2b$10", "X-Api-Key": "k-$arg_a-$1-${none ?? d}-\\$host" };
    const path = await route({
      "proxy-rewrite": { regex_uri: ["^/r\\d+/(\\w+)", "/in?id=$1&key=s$cret"], headers: { set } },
    });
    const { url, headers } = (await call(`${path}/x?a=7`)).body;
    expect([url, headers["x-token"], headers["x-api-key"]]).toEqual([
      "/in?id=x&key=s$cret&a=7",
      "pa$word$2b$10",
      "k-7-x-d-$host",
    ]);
  });
});

describe("a redirect", () => {
  const answer = async (target) => {
    const { status, headers } = await gateway.raw(target, { headers: { host: "shop.test" } });
    return headers.location ?? status;
  };

  it.each([
    ["https://new.test$1", "/old/a?b", "https://new.test/a"],
    ["https://new.test$1", "/old", "https://new.test"],
    ["https://new.test$1", "/old.other.test/", 400],
    ["https://new.test$1", "/old@other.test/", 400],
    ["https://new.test$arg_to", "/old?to=/a", "https://new.test/a"],
    ["https://new.test:$1", "/old1@other.test", 400],
    ["$scheme://$host$1", "/old.other.test", 400],
    ["https://www.$host:$server_port$request_uri", "/old/a?b", "https://www.shop.test:80/old/a?b"],
    ["https://$1.new.test/", "/oldeu", "https://eu.new.test/"],
    ["https://$1.new.test/", "/oldother.test/", 400],
    ["$1", "/oldhttps:other.test", 400],
    ["$arg_to", "/old?to=https://other.test", 400],
    ["$arg_to", "/old?to=https://shop.test/a", "https://shop.test/a"],
    ["${arg_to ?? https://home.test/}", "/old", "https://home.test/"],
    ["mailto:$arg_to", "/old?to=a@b.test", "mailto:a@b.test"],
  ])("to %s answers %s with %s", async (replacement, target, expected) => {
    await onEveryPath({ redirect: { regex_uri: ["^/old(.*)", replacement] } });
    expect(await answer(target)).toBe(expected);
  });

  const pieces = fc.constantFrom(
    "other.test",
    ".",
    "@",
    ":",
    "/",
    "\\",
    "%2F",
    "%5C",
    "%09",
    "%23",
    "%E3%80%82",
    "https:",
    "1",
  );
  it.each([
    [{ redirect: { regex_uri: ["^/old", "https://new.test"] } }, "new.test"],
    [{ redirect: { regex_uri: ["^/old([^?]*)", "//new.test$1"] } }, "new.test"],
    [{ redirect: { uri: "$arg_to" } }, "shop.test"],
    [{ "response-rewrite": { headers: { Location: "https://new.test$arg_to" } } }, "new.test"],
    [{ "response-rewrite": { headers: { Location: "/$arg_to" } } }, "shop.test"],
  ])("made by %j stays on %s", async (plugins, host) => {
    await onEveryPath(plugins);
    await fc.assert(
      fc.asyncProperty(fc.string({ unit: pieces, maxLength: 4 }), async (text) => {
        const location = await answer(`/old${text}?to=${text}`);
        expect(typeof location === "string" ? new URL(location, "http://shop.test").host : location).toBeOneOf([
          host,
          400,
        ]);
      }),
      { numRuns: 60, examples: [[".other.test"], ["/other.test"], ["%09/other.test"], ["https:other.test"]] },
    );
  });
});
