import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { TARGETS, useBench } from "./support.ts";

const { gateway, origin, route, call, objection } = useBench();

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

  it("lets no line break into a header", async () => {
    const { status, headers } = await call(
      `${await rewriting({ headers: { "X-Echo": "$arg_t" } })}?t=a%0d%0aset-cookie:x=1`,
    );
    expect([status, headers["set-cookie"], headers["x-echo"]]).toEqual([400, undefined, undefined]);
  });

  it.each([
    [{ body: "a", filters: HIDING }, "only one of body and filters"],
    [{ body: "*", body_base64: true }, "invalid base64"],
    [{ filters: [{ regex: "(", replace: "" }] }, "regex"],
    [{ headers: { add: ["no colon"] } }, "Name: value"],
  ])("refuses %j", async (config, message) => {
    expect(await objection({ "response-rewrite": config })).toContain(message);
  });
});
