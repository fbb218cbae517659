import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { closedPort } from "../../support/origin.ts";
import { inTurn, useBench } from "../support.ts";

const { gateway, origin, lambda, route, call } = useBench();

const TEXT = "a secret, and more text. ".repeat(4000);
const HTML = { "content-type": "text/html; charset=utf-8" };
const answer = (headers, body = TEXT, status = 200) =>
  origin.behave((_request, response) =>
    response.writeHead(status, { "content-length": body.length, ...headers }).end(body),
  );

describe("gzip", () => {
  const accepting = (path, value = "gzip") => call(path, { headers: { "accept-encoding": value } });

  it("compresses, and corrects the headers about the body", async () => {
    answer({ ...HTML, etag: '"1"', "accept-ranges": "bytes", vary: "Origin" });
    const { body, headers } = await accepting(await route({ gzip: { vary: true } }));
    expect(body).toBe(TEXT);
    expect(headers).toMatchObject({ "content-encoding": "gzip", etag: 'W/"1"', vary: "Origin, Accept-Encoding" });
    expect(headers["accept-ranges"]).toBeUndefined();
  });

  it.each([
    ["a client that refuses it", HTML, TEXT, 200, "gzip;q=0, *"],
    ["a client that takes another", HTML, TEXT, 200, "br"],
    ["another type", { "content-type": "text/plain" }, TEXT, 200, "gzip"],
    ["a short body", HTML, "short", 200, "gzip"],
    ["another status", HTML, TEXT, 500, "gzip"],
    ["no-transform", { ...HTML, "cache-control": "no-transform" }, TEXT, 200, "gzip"],
  ])("leaves the body alone for %s", async (_name, headers, text, status, accepted) => {
    answer(headers, text, status);
    const reply = await accepting(await route({ gzip: {} }), accepted);
    expect([reply.body, reply.headers["content-encoding"]]).toEqual([text, undefined]);
  });

  it("does not compress twice", async () => {
    answer({ ...HTML, "content-encoding": "gzip" }, gzipSync(TEXT));
    expect((await accepting(await route({ gzip: {} }))).body).toBe(TEXT);
  });

  it.each([
    [
      { "response-rewrite": { filters: [{ regex: "secret", replace: "*", scope: "global" }] } },
      TEXT.replaceAll("secret", "*"),
    ],
    [{ "proxy-cache": { cache_ttl: 300 } }, TEXT],
  ])("compresses what other plugins give (%#)", async (plugins, text) => {
    answer(HTML);
    const path = await route({ gzip: { types: "*" }, ...plugins });
    for (const reply of await inTurn(2, () => accepting(path)))
      expect([reply.headers["content-encoding"], reply.body]).toEqual(["gzip", text]);
  });
});

describe("error-page", () => {
  const pages = {
    error_404: { body: "lost" },
    error_502: {},
    error_429: { body: "{}", content_type: "application/json" },
  };
  const enable = (value) => gateway.put("plugin_metadata/error-page", { enable: value, ...pages });

  it("replaces the gateway's own errors, once it is enabled", async () => {
    const down = await route({ "error-page": {} }, "server", {
      upstream: { nodes: { [`127.0.0.1:${await closedPort()}`]: 1 } },
    });
    await enable(false);
    expect((await call(down)).body).toHaveProperty("error_msg");
    await enable(true);
    expect(await call(down)).toMatchObject({ status: 502, body: expect.stringContaining("<h1>502 Bad Gateway</h1>") });

    const limited = await route({
      "error-page": {},
      "limit-count": { count: 1, time_window: 600, rejected_code: 429 },
    });
    await call(limited);
    const refusal = await call(limited);
    expect([refusal.status, refusal.body, refusal.headers["x-ratelimit-limit"]]).toEqual([429, {}, "1"]);

    await gateway.put("global_rules/pages", { plugins: { "error-page": {} } });
    expect(await call("/nowhere")).toMatchObject({
      status: 404,
      body: "lost",
      headers: { "content-type": "text/html" },
    });
    await gateway.admin("DELETE", "global_rules/pages");
  });

  it("leaves a node's error alone, also from the cache", async () => {
    await enable(true);
    answer(HTML, "the node's", 404);
    const path = await route({ "error-page": {}, "proxy-cache": { cache_ttl: 300 } });
    expect((await inTurn(2, () => call(path))).map(({ body }) => body)).toEqual(["the node's", "the node's"]);
    expect(origin.requests).toHaveLength(1);
  });

  it("leaves a function's error alone", async () => {
    await gateway.put("plugin_metadata/error-page", { enable: true, error_500: {}, error_502: {}, error_503: {} });
    await lambda.setMode(500);
    const reply = await call(await route({ "error-page": {} }, "function"));
    expect(reply.status).toBe(500);
    expect(reply.headers["content-type"]).not.toBe("text/html");
  });

  it("refuses a page for a status that it cannot replace", async () => {
    expect((await gateway.admin("PUT", "plugin_metadata/error-page", { error_200: { body: "x" } })).status).toBe(400);
  });
});
