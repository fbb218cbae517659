import { randomBytes } from "node:crypto";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { closedPort } from "../../support/origin.ts";
import { inTurn, logged, repeat, statusesOf, TARGETS, useBench } from "../support.ts";

const { gateway, origin, route, call, reached, objection } = useBench({ vars: { BODY_MEMORY_MB: "8" } });
const PATIENTLY = { timeout: 15_000 };

describe("proxy-mirror", () => {
  const mirror = useOrigin();
  const eager = useOrigin("echo", { early: true });
  beforeEach(() => mirror.restore());
  const mirroring = (config = {}) => ({ "proxy-mirror": { host: `http://${mirror.node}`, ...config } });
  const copies = (count) => vi.waitFor(() => expect(mirror.requests).toHaveLength(count), PATIENTLY);

  it.each(TARGETS)("copies what goes to a %s, and nothing that is refused", async (target) => {
    await gateway.put("consumers/alice", { username: "alice", plugins: { "key-auth": { key: "secret" } } });
    const rewrite = { uri: "/new", headers: { set: { "x-added": "1" } } };
    const path = await route(
      { ...mirroring(), "key-auth": { hide_credentials: true }, "proxy-rewrite": rewrite },
      target,
    );
    expect((await call(`${path}/refused`)).status).toBe(401);
    expect((await call(`${path}/a%20b?x=1&apikey=secret`, { method: "POST", body: "text" })).status).toBe(200);
    await copies(1);
    expect(mirror.requests[0]).toMatchObject({ method: "POST", url: `${path}/a%20b?x=1`, headers: { "x-added": "1" } });
    await vi.waitFor(() => expect(mirror.requests[0].body.toString()).toBe("text"), PATIENTLY);
    expect(reached(target)).toHaveLength(1);
  });

  it("replaces or prefixes the path, and samples", async () => {
    await call(await route(mirroring({ sample_ratio: 0.00001 })));
    await call(`${await route(mirroring({ path: "/copy" }))}?x=1`);
    const path = await route(mirroring({ path: "/copy", path_concat_mode: "prefix" }));
    await call(path);
    await copies(2);
    expect(mirror.requests.map(({ url }) => url).sort()).toEqual([`/copy${path}`, "/copy?x=1"]);
  });

  it("answers the client while the mirror hangs or is down", async () => {
    mirror.behave("hang");
    expect((await call(await route(mirroring()))).status).toBe(200);
    await copies(1);
    expect(mirror.requests[0].aborted).toBe(false);
    const down = await route(mirroring({ host: `http://127.0.0.1:${await closedPort()}` }));
    expect((await call(down)).status).toBe(200);
    await vi.waitFor(
      () => expect(logged(gateway, "mirror_failed").map((line) => `/${line.route}`)).toContain(down),
      PATIENTLY,
    );
  });

  it("leaves copies out while too many wait for the mirror", async () => {
    mirror.behave("hang");
    const path = await route(mirroring());
    await inTurn(9, () => Promise.all(repeat(30, () => call(path))));
    const causes = () => logged(gateway, "mirror_failed").map(({ cause }) => cause);
    await vi.waitFor(() => expect(causes().join()).toContain("too many copies"), PATIENTLY);
    expect(origin.requests).toHaveLength(270);
  });

  it("lets an upload reach the node as it comes", async () => {
    eager.behave((request, response) => request.on("end", () => response.end()));
    const path = await route(mirroring(), "server", { upstream: { nodes: { [eager.node]: 1 }, retries: 0 } });
    const { readable, writable } = new TransformStream();
    const reply = call(path, { method: "POST", body: readable });
    const writer = writable.getWriter();
    await writer.write(Buffer.from("one "));
    await vi.waitFor(() => expect(eager.requests[0]?.body.toString()).toBe("one "), PATIENTLY);
    await writer.write(Buffer.from("two"));
    await writer.close();
    expect((await reply).status).toBe(200);
    await vi.waitFor(() => expect(mirror.requests[0]?.body.toString()).toBe("one two"), PATIENTLY);
  });

  it("stops copying before memory runs short, and starts again when it is back", async () => {
    const held = [];
    mirror.behave((_request, response) => held.push(response));
    const path = await route(mirroring());
    const body = randomBytes(1_200_000);
    origin.behave((_request, response) => response.end());
    const upload = () => call(path, { method: "POST", body });
    expect(new Set(statusesOf(await inTurn(8, upload)))).toEqual(new Set([200]));
    expect(origin.requests.every((request) => request.body.equals(body))).toBe(true);
    await vi.waitFor(() => expect(held).toHaveLength(1), PATIENTLY);
    expect(mirror.requests.map((request) => request.body.equals(body))).toEqual([true]);
    mirror.behave(204);
    held[0].end();
    await vi.waitFor(async () => expect((await upload()) && mirror.requests.length).toBeGreaterThan(1), PATIENTLY);
  });

  it.each(["grpc://a.test:1", "http://a.test/path", "a.test"])("refuses the host %s", async (host) => {
    expect(await objection({ "proxy-mirror": { host } })).toContain("expected http://");
  });
});

describe("fault-injection", () => {
  const injecting = (config) => route({ "fault-injection": config, "key-auth": {} });

  it("aborts before authentication when any of its conditions holds", async () => {
    const vars = [[["arg_a", "==", "1"]], [["arg_b", "==", "1"]]];
    const path = await injecting({
      abort: { http_status: 418, body: "no $arg_b", headers: { "X-N": 5, "X-Who": "$remote_addr" }, vars },
    });
    expect(await call(`${path}?b=1`)).toMatchObject({
      status: 418,
      body: "no 1",
      headers: { "x-n": "5", "x-who": "127.0.0.1" },
    });
    expect((await call(path)).status).toBe(401);
  });

  it("delays first, and draws each fault separately", async () => {
    const path = await injecting({ delay: { duration: 0.3 }, abort: { http_status: 503, percentage: 50 } });
    const startedAt = Date.now();
    const replies = await Promise.all(repeat(40, () => call(path)));
    expect(Date.now() - startedAt).toBeGreaterThanOrEqual(290);
    expect(new Set(statusesOf(replies))).toEqual(new Set([401, 503]));
    expect((await call(await injecting({ abort: { http_status: 503, percentage: 0 } }))).status).toBe(401);
    expect((await call(await injecting({ abort: { http_status: 204, body: "none" } }))).status).toBe(204);
  });

  it("needs a fault", async () => {
    expect(await objection({ "fault-injection": {} })).toContain("at least one of delay and abort");
  });
});

describe("mocking", () => {
  const mocked = async (config, query = "") => call((await route({ mocking: config })) + query);
  const properties = {
    name: { type: "string", example: "<$arg_n>" },
    off: { type: "boolean", example: false },
    inner: { type: "object", properties: { count: { type: "integer", example: 7 }, untyped: {} } },
  };

  it("answers with the example, and calls no node", async () => {
    const reply = await mocked({
      response_example: '{"at":"$remote_addr"}',
      response_status: 201,
      response_headers: { "X-Id": 1 },
    });
    expect(reply).toMatchObject({
      status: 201,
      body: { at: "127.0.0.1" },
      headers: { "x-id": "1", "x-mock-by": "Pulsegate" },
    });
    expect(origin.requests).toEqual([]);
  });

  it("makes up JSON from a schema", async () => {
    const words = { type: "array", items: { type: "string" } };
    const { body } = await mocked({ response_schema: { properties: { ...properties, words } } }, "?n=%22");
    expect(body).toEqual({ name: '<">', off: false, inner: { count: 7 }, words: expect.any(Array) });
    expect(body.words.join(" ")).toMatch(/^[a-z]{1,10}( [a-z]{1,10}){0,2}$/);
  });

  it("makes XML, and lets no variable become markup", async () => {
    expect((await mocked({ response_schema: { properties }, content_type: "text/xml" })).body).toBe(
      "<data><name>&#60;&#62;</name><off>false</off><inner><count>7</count></inner></data>",
    );
    expect((await mocked({ response_example: "<p>$arg_n", content_type: "text/html" }, "?n=<b>")).body).toBe(
      "<p>&#60;b&#62;",
    );
  });

  it("refuses what it cannot answer with", async () => {
    const nested = (depth) => (depth === 0 ? { type: "string" } : { type: "array", items: nested(depth - 1) });
    expect(await objection({ mocking: {} })).toContain("is required");
    expect(await objection({ mocking: { response_example: "", content_type: "image/png" } })).toContain(
      "unsupported content type!",
    );
    expect(await objection({ mocking: { response_schema: { properties: { list: nested(12) } } } })).toContain(
      "nest fewer",
    );
  });
});

describe("traffic-label", () => {
  it("labels by weight, and tries later rules after an action that sets nothing", async () => {
    const rules = [
      { match: [["arg_v", "==", "1"]], actions: [{ set_headers: { "X-Lane": "v$arg_v" }, weight: 3 }, { weight: 1 }] },
      { actions: [{ set_headers: { "X-Lane": 0 } }] },
    ];
    const path = await route({ "traffic-label": { rules } });
    const laneOf = async (query) =>
      (await call(path + query, { headers: { "x-lane": "mine" } })).body.headers["x-lane"];
    expect((await inTurn(4, () => laneOf("?v=1"))).sort()).toEqual(["0", "v1", "v1", "v1"]);
    expect(await laneOf("")).toBe("0");
  });

  it("refuses an action that it does not know", async () => {
    expect(await objection({ "traffic-label": { rules: [{ actions: [{ add_headers: {} }] }] } })).toContain(
      "add_headers",
    );
  });
});
