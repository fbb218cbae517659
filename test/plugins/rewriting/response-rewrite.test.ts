import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { TARGETS, useBench } from "../support.ts";

const { gateway, origin, route, call, objection } = useBench({ vars: { MASK: "pa$1$$word" } });

const rewriting = (config, target = "server") => route({ "response-rewrite": config }, target);
const answer = (body, headers = {}, status = 200) =>
  origin.behave((_request, response) => response.writeHead(status, headers).end(body));
const HIDING = [{ regex: "secret", replace: "***", scope: "global" }];

describe("response-rewrite", () => {
  it.each(TARGETS)("changes the status, headers and body from a %s", async (target) => {
    const headers = {
      add: ["Link: <https://a.example>"],
      set: { "X-Was": "$upstream_status" },
      remove: ["Content-Type"],
    };
    const filters = [{ regex: '^.*"method":"(\\w+)".*$', replace: "$1", options: "s" }];
    const reply = await call(await rewriting({ status_code: 201, headers, filters }, target));
    expect(reply).toMatchObject({ status: 201, headers: { link: "<https://a.example>", "x-was": "200" }, body: "GET" });
    expect(reply.headers).not.toHaveProperty("content-type");
  });

  it("replaces the body, and the headers that described the old one", async () => {
    answer(gzipSync("old"), { "content-encoding": "gzip", etag: '"1"', "last-modified": "then" });
    const { headers, body } = await gateway.raw(await rewriting({ body: "/wA=", body_base64: true }));
    expect([...body]).toEqual([0xff, 0]);
    expect([headers["content-length"], headers["content-encoding"], headers.etag, headers["last-modified"]]).toEqual([
      "2",
      undefined,
      undefined,
      undefined,
    ]);
  });

  it("applies where vars hold, to other plugins' refusals too", async () => {
    const rewrite = { vars: [["status", "==", 401]], status_code: 404, body: "nothing here" };
    const guarded = await route({ "key-auth": {}, "response-rewrite": rewrite });
    expect((await gateway.raw(guarded)).body.toString()).toBe("nothing here");
    expect((await call(await rewriting(rewrite))).status).toBe(200);
  });

  it("runs filters in order, once or everywhere, with OpenResty's replacements", async () => {
    answer("Ab ab é");
    const filters = [
      { regex: "(a)b", replace: "[${1}0 $0 $$ $&]", options: "ijo" },
      { regex: " ", replace: "_", scope: "global" },
    ];
    expect((await call(await rewriting({ filters }))).body).toBe("[A0_Ab_$_$&]_ab_é");
  });

  it.each([
    ["gzip", gzipSync],
    ["deflate", deflateSync],
    ["deflate", deflateRawSync],
    ["br", brotliCompressSync],
    ["zstd", zstdCompressSync],
    ["gzip, br", (text) => brotliCompressSync(gzipSync(text))],
  ])("filters a body in %s, within the limit once decoded", async (encoding, compress) => {
    const path = await rewriting({ filters: HIDING, max_resp_body_size: 8 });
    answer(compress("a secret"), { "content-encoding": encoding });
    expect((await gateway.raw(path)).body.toString()).toBe("a ***");
    for (const size of [9, 100_000]) {
      answer(compress("x".repeat(size)), { "content-encoding": encoding });
      expect((await call(path)).status).toBe(502);
    }
  });

  it("keeps bytes that are not UTF-8", async () => {
    answer(Buffer.from("\xffsecret\x80", "latin1"));
    expect((await gateway.raw(await rewriting({ filters: HIDING }))).body.toString("latin1")).toBe("\xff***\x80");
  });

  it.each([
    ["too long", "secret ".repeat(100), {}],
    ["corrupt", "secret", { "content-encoding": "gzip" }],
    ["in an unknown encoding", "secret", { "content-encoding": "compress" }],
  ])("withholds a body that is %s, and does not cut it short", async (_case, body, headers) => {
    answer(body, headers);
    expect(await call(await rewriting({ filters: HIDING, max_resp_body_size: 100 }))).toMatchObject({
      status: 502,
      body: { error_msg: "the upstream's reply could not be rewritten" },
    });
  });

  it("gives HEAD no length that the filters would change", async () => {
    answer("", { "content-length": "123" });
    const { status, headers } = await gateway.raw(await rewriting({ filters: HIDING }), { method: "HEAD" });
    expect(status).toBe(200);
    expect(headers["content-length"]).not.toBe("123");
  });

  it.each(["none", "None", "identity", "", "UTF-8", "binary", "8bit"])(
    "reads Content-Encoding %j as plain",
    async (name) => {
      answer("a secret", { "content-encoding": name });
      const { headers, body } = await gateway.raw(await rewriting({ filters: HIDING }));
      expect([String(body), headers["content-encoding"]]).toEqual(["a ***", undefined]);
    },
  );

  it("puts in a secret as it stands", async () => {
    answer("a secret");
    const path = await rewriting({ filters: [{ regex: "(secret)", replace: "$ENV://MASK" }] });
    expect((await call(path)).body).toBe("a pa$1$$word");
  });

  it("takes base64 with or without padding", async () => {
    answer("old");
    for (const body of ["QQ==", "QQ"])
      expect((await call(await rewriting({ body, body_base64: true }))).body).toBe("A");
  });

  it("lets no line break into a header", async () => {
    const { status, headers } = await call(
      `${await rewriting({ headers: { "X-Echo": "$arg_t" } })}?t=a%0d%0aset-cookie:x=1`,
    );
    expect([status, headers["set-cookie"], headers["x-echo"]]).toEqual([400, undefined, undefined]);
  });

  it.each([
    [{ body: "a", filters: HIDING }, "only one of body and filters"],
    [{ body: "*", body_base64: true }, "invalid base64"],
    ...["A", "QUJDR", "QQ=", "QUI==", "=", "QUJD=="].map((body) => [{ body, body_base64: true }, "invalid base64"]),
    [{ body_base64: true }, "is needed when body_base64"],
    [{ filters: [{ regex: "(", replace: "" }] }, "regex"],
    [{ headers: { add: ["no colon"] } }, "Name: value"],
  ])("refuses %j", async (config, message) => {
    expect(await objection({ "response-rewrite": config })).toContain(message);
  });
});

describe("filters in front of a node that serves ranges", () => {
  const FILE = "it is a secret";
  const serveFile = () =>
    origin.behave(({ headers }, response) => {
      const start = /^bytes=(\d+)-/.exec(headers.range ?? headers["x-ms-range"] ?? "")?.[1];
      response.setHeader("accept-ranges", "bytes").setHeader("etag", '"1"').setHeader("content-md5", "x");
      if (headers["if-none-match"] === '"1"') return response.writeHead(304).end();
      if (start) response.writeHead(206, { "content-range": `bytes ${start}-13/14` });
      return response.end(FILE.slice(start));
    });
  const get = async (path, headers, method = "GET") => {
    serveFile();
    const reply = await gateway.raw(path, { headers, method });
    return { ...reply, body: String(reply.body) };
  };
  const RANGE = { range: "bytes=9-" };

  it.each([RANGE, { ...RANGE, "if-range": '"1"' }, { "x-ms-range": "bytes=9-" }, { "if-none-match": '"1"' }])(
    "see the whole body, whatever %j asks",
    async (headers) => {
      expect(await get(await rewriting({ filters: HIDING }), headers)).toMatchObject({
        status: 200,
        body: "it is a ***",
      });
    },
  );

  it.each([
    { vars: [["status", "==", 200]] },
    { _meta: { filter: [["status", "==", 200]] } },
    { _meta: { priority: -9999 } },
  ])("see it under %j too", async (fields) => {
    expect((await get(await rewriting({ filters: HIDING, ...fields }), RANGE)).body).toBe("it is a ***");
  });

  it.each(["GET", "HEAD"])("offer %s neither ranges nor a digest of what they hid", async (method) => {
    const { status, headers } = await get(await rewriting({ filters: HIDING }), RANGE, method);
    expect([status, headers["accept-ranges"], headers.etag, headers["content-md5"]]).toEqual([
      200,
      undefined,
      undefined,
      undefined,
    ]);
  });

  it("leave ranges to requests that they do not apply to, and conditions to a write", async () => {
    for (const config of [{ headers: { "X-A": "1" } }, { filters: HIDING, vars: [["arg_mask", "==", "1"]] }])
      expect(await get(await rewriting(config), RANGE)).toMatchObject({ status: 206, body: "ecret" });
    await get(await rewriting({ filters: HIDING }), { "if-none-match": "*" }, "PUT");
    expect(origin.requests.at(-1).headers["if-none-match"]).toBe("*");
  });

  it.each([
    [{ "content-range": "bytes 9-13/14" }, 502],
    [{ "content-range": "bytes 0-5/*" }, 502],
    [{ "content-type": "multipart/byteranges; boundary=a" }, 502],
    [{ "content-range": "bytes 0-5/6" }, 200],
    [{ "content-range": "items 0-9/100" }, 206],
  ])("answer a 206 that was not asked for, with %j, with %i", async (headers, expected) => {
    answer("secret", headers, 206);
    const { status, body } = await gateway.raw(await rewriting({ filters: HIDING }));
    expect([status, String(body).includes("secret")]).toEqual([expected, false]);
  });

  it("filter a whole body sent as 206, where vars ask for 200", async () => {
    answer("secret", { "content-range": "bytes 0-5/6" }, 206);
    expect((await call(await rewriting({ filters: HIDING, vars: [["status", "==", 200]] }))).body).toBe("***");
  });

  it("a fixed body is never presented as a part", async () => {
    const { status, headers } = await get(await rewriting({ body: "fixed" }), RANGE);
    expect([status, headers["content-range"]]).toEqual([200, undefined]);
  });
});
