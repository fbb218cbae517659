import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { percentDecode } from "../../../src/http/target.ts";
import { spansOf } from "../../../src/plugin-api/helpers/path-spans.ts";
import { TARGETS, useBench } from "../support.ts";

const { gateway, route, call, objection, onLambda, upstream, origin } = useBench();

const sentOn = async (target, init = {}) => JSON.parse(String((await gateway.raw(target, init)).body));
const locationOf = async (target) => (await gateway.raw(target)).headers.location;
const anyText = fc.oneof(
  fc.string({ unit: "grapheme" }),
  fc.string({ unit: fc.constantFrom(..."\r\n\0 /\\?#&=%.:@$a1é", "..", "%2f", "$host", "x-evil: 1") }),
);

describe.each(TARGETS)("in front of a %s", (target) => {
  it("proxy-rewrite sets the path, method and headers, and keeps the query", async () => {
    const headers = {
      add: { "X-List": ["b", 3] },
      set: { "X-From": "$arg_from", "X-Empty": "$arg_none" },
      remove: ["Cookie"],
    };
    const path = await route({ "proxy-rewrite": { uri: "/new?v=2", method: "PUT", headers } }, target);
    const { body } = await call(`${path}?from=me`, { headers: { "x-list": "a", "x-empty": "forged", cookie: "c=1" } });
    expect(body).toMatchObject({ method: "PUT", headers: { "x-list": "a, b, 3", "x-from": "me" } });
    expect(body.url.split(/[?&]/).sort()).toEqual(["/new", "from=me", "v=2"]);
    expect([body.headers.cookie, body.headers["x-empty"]]).toEqual([undefined, undefined]);
  });

  it("proxy-rewrite keeps escapes intact", async () => {
    const path = await route({ "proxy-rewrite": { regex_uri: ["^/r\\d+/(.*)/é", "/v2/$1/e"] } }, target);
    expect((await sentOn(`${path}/a%2Fb%20c%3F%25/%C3%A9/d%2fe`)).url).toBe("/v2/a%2Fb%20c%3F%25/e/d%2fe");
    const prefixing = await route({ "proxy-rewrite": { uri: "/v2$uri" } }, target);
    expect((await sentOn(`${prefixing}/a%2Fb%FF%252F`)).url).toBe(`/v2${prefixing}/a%2Fb%FF%252F`);
  });

  it("redirect answers in its place", async () => {
    const path = await route({ redirect: { uri: "https://new.example$request_uri", ret_code: 308 } }, target);
    const { status, headers } = await call(`${path}/a%2Fb?x=%26`);
    expect([status, headers.location]).toEqual([308, `https://new.example${path}/a%2Fb?x=%26`]);
  });

  it("request-id gives both sides one id, and keeps the client's", async () => {
    const path = await route({ "request-id": {} }, target);
    const { headers, body } = await call(path);
    expect(headers["x-request-id"]).toMatch(/^[0-9a-f]{8}-[0-9a-f]{4}-4/);
    expect(body.headers["x-request-id"]).toBe(headers["x-request-id"]);
    expect((await call(path, { headers: { "x-request-id": "mine" } })).headers["x-request-id"]).toBe("mine");
  });
});

describe("proxy-rewrite", () => {
  it("sets the tail that follows a function's own path", async () => {
    const plugins = { ...onLambda("/prod"), "proxy-rewrite": { regex_uri: ["^/tail/old/(.*)", "/orders/$1"] } };
    await gateway.put("routes/tail", { uri: "/tail/*", plugins });
    expect((await sentOn("/tail/old/7")).url).toBe("/prod/orders/7");
    expect((await sentOn("/tail/other")).url).toBe("/prod/other");
  });

  it("uses the first pair that matches, with its captures in headers too", async () => {
    const regex_uri = ["/one/(\\w+)(-x)?", "/1/$1$2", "/(one|two)/", "/2/"];
    const path = await route({ "proxy-rewrite": { regex_uri, host: "inner.example", headers: { "X-Id": "$1" } } });
    expect(await sentOn(`${path}/one/a?q`)).toMatchObject({
      url: `${path}/1/a?q`,
      headers: { "x-id": "a", host: "inner.example" },
    });
    expect((await sentOn(`${path}/two/a`)).url).toBe(`${path}/2/a`);
    expect((await sentOn(`${path}/three/%41`)).url).toBe(`${path}/three/%41`);
  });

  it("gives path parameters as they were written, and as values in a query", async () => {
    const plugins = { "proxy-rewrite": { uri: "/u/$uri_param_rest?id=$uri_param_id" } };
    await gateway.put("routes/params", { uri: "/params/:id/*rest", plugins, upstream: upstream() });
    expect((await sentOn("/params/1&admin=1/a%2Fb/c")).url).toBe("/u/a%2Fb/c?id=1%26admin%3D1");
  });

  it("does not repeat a query that the template names", async () => {
    const path = await route({ "proxy-rewrite": { uri: "/new$is_args$args" } });
    expect([(await sentOn(`${path}?a=1`)).url, (await sentOn(path)).url]).toEqual(["/new?a=1", "/new"]);
  });

  it("matches the raw target when told to", async () => {
    const rewrite = { regex_uri: ["^/r\\d+/a%2Fb\\?old=", "/raw?new="], use_real_request_uri_unsafe: true };
    expect((await sentOn(`${await route({ "proxy-rewrite": rewrite })}/a%2Fb?old=1&z`)).url).toBe("/raw?new=1&z");
  });

  it("keeps any text inside the path, parameter or header that it was put in", async () => {
    const inUri = await route({ "proxy-rewrite": { uri: "/base/$arg_t?v=$arg_t" } });
    const inHeader = await route({ "proxy-rewrite": { headers: { "X-Value": "<$arg_t>" } } });
    const usualHeaders = Object.keys((await call(inHeader)).body.headers);
    const staysInside = async (text) => {
      const query = `?t=${encodeURIComponent(text)}`;
      const [uri, header] = [await call(inUri + query), await call(inHeader + query)];
      if (/(?:^|[/\\])\.\.?(?:[/\\;]|$)|\0/.test(text)) expect(uri.status).toBe(400);
      else {
        const url = new URL(uri.body.url, "http://upstream");
        expect([decodeURIComponent(url.pathname), ...url.searchParams]).toEqual([
          `/base/${text}`,
          ["v", text],
          ["t", text],
        ]);
      }
      if (/[\r\n\0]/.test(text)) return void expect(header.status).toBe(400);
      expect(Object.keys(header.body.headers).sort()).toEqual(usualHeaders.toSorted());
      expect(Buffer.from(header.body.headers["x-value"], "latin1").toString()).toBe(`<${text}>`);
    };
    await fc.assert(fc.asyncProperty(anyText, staysInside), {
      numRuns: 60,
      examples: [["../x"], ["a\r\nx-evil: 1"], ["a?b#c&d"]],
    });
  });

  it("can take any part of a path in both spellings", async () => {
    const unit = fc.constantFrom("/", "%2F", "a", "%41", "%C3%A9", "%F0%9F%98%80", "%FF", "%25", "%3f");
    await fc.assert(
      fc.property(fc.string({ unit }), fc.nat(), (path, position) => {
        const { decoded, escaped } = spansOf(path);
        const start = [...decoded].slice(0, position % (decoded.length + 1)).join("").length;
        expect(decoded).toBe(percentDecode(path).replace(/\/+/g, "/"));
        expect(escaped(0, start) + escaped(start)).toBe(path.replace(/\/+/g, "/"));
        expect(spansOf(escaped(start)).decoded).toBe(decoded.slice(start));
      }),
    );
  });

  it.each([
    [{ uri: "relative" }, "starts with /"],
    [{ regex_uri: ["a", "b", "c"] }, "pairs"],
    [{ regex_uri: ["(", "b"] }, "item 1"],
    [{ headers: { set: { "X-A": "a\r\nb: c" } } }, "line break"],
    [{ headers: { "bad name": "1" } }, "header"],
  ])("refuses %j", async (config, message) => {
    expect(await objection({ "proxy-rewrite": config })).toContain(message);
  });
});

describe("redirect", () => {
  it("redirects what its pattern matches, and proxies the rest", async () => {
    const path = await route({
      redirect: { regex_uri: ["^/r\\d+/old/(.*)", "/new/$1?a=1#top"], append_query_string: true },
    });
    expect(await call(`${path}/old/x%20y?b=2`)).toMatchObject({
      status: 302,
      headers: { location: "/new/x%20y?a=1&b=2#top" },
    });
    expect((await call(`${path}/else`)).status).toBe(200);
  });

  it("sends http to https, whatever the client claims, keeping a POST a POST", async () => {
    const path = await route({ redirect: { http_to_https: true } });
    const headers = { host: "shop.example:8080", "x-forwarded-proto": "https" };
    const location = `https://shop.example${path}/a%2F?b`;
    expect(await gateway.raw(`${path}/a%2F?b`, { headers })).toMatchObject({ status: 301, headers: { location } });
    expect((await gateway.raw(path, { method: "POST", headers })).status).toBe(308);
    expect((await gateway.mf.dispatchFetch(`https://shop.example${path}`, { redirect: "manual" })).status).toBe(200);
  });

  it("escapes its own text when asked", async () => {
    expect(await locationOf(await route({ redirect: { uri: "/é b/%41#x", encode_uri: true } }))).toBe(
      "/%C3%A9%20b/%41#x",
    );
  });

  it("lets no text lead to another site", async () => {
    const local = await route({ redirect: { uri: "/$arg_t" } });
    const tenant = await route({ redirect: { uri: "https://x$arg_t.shop.example/?next=$arg_t" } });
    const staysHome = async (text) => {
      const query = `?t=${encodeURIComponent(text)}`;
      expect(new URL(await locationOf(local + query), "https://home.example").host).toBe("home.example");
      const url = URL.parse(await locationOf(tenant + query));
      if (url) expect([url.host.endsWith(".shop.example"), url.searchParams.get("next")]).toEqual([true, text]);
    };
    const examples = [["/evil.test"], ["\\evil.test"], ["\t/evil.test"], [".evil.test/"], ["a"]];
    await fc.assert(fc.asyncProperty(anyText, staysHome), { numRuns: 50, examples });
  });

  it("needs exactly one destination", async () => {
    for (const redirect of [{}, { uri: "/a", http_to_https: true }])
      expect(await objection({ redirect })).toContain("exactly one");
    expect(await objection({ redirect: { http_to_https: true, append_query_string: true } })).toContain("only one");
  });
});

describe("request-id", () => {
  it.each([
    [{ algorithm: "uuidv7" }, /^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/],
    [{ algorithm: "nanoid" }, /^[\w-]{21}$/],
    [{ algorithm: "ksuid" }, /^[3-9][0-9A-Za-z]{26}$/],
    [{ algorithm: "range_id" }, /^[0-9A-Za-z]{16}$/],
    [{ algorithm: "range_id", range_id: { length: 30, char_set: "abcdef" } }, /^[a-f]{30}$/],
  ])("makes a new id each time with %j", async (config, form) => {
    const path = await route({ "request-id": { ...config, header_name: "X-Trace" } });
    const [first, second] = [(await call(path)).headers["x-trace"], (await call(path)).headers["x-trace"]];
    expect(first).toMatch(form);
    expect(second).not.toBe(first);
  });

  it("marks an early refusal, and leaves the reply alone when told to or when the upstream has an id", async () => {
    const strict = await route({ "request-id": {}, "client-control": { max_body_size: 1 } });
    expect(await call(strict, { method: "POST", body: "ab" })).toMatchObject({
      status: 413,
      headers: { "x-request-id": expect.any(String) },
    });
    expect((await call(await route({ "request-id": { include_in_response: false } }))).headers).not.toHaveProperty(
      "x-request-id",
    );
    origin.behave((_request, response) => response.writeHead(200, { "x-request-id": "theirs" }).end());
    expect((await call(strict)).headers["x-request-id"]).toBe("theirs");
  });
});
