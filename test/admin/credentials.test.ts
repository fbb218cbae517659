import { describe, expect, onTestFinished, test } from "vitest";
import { ADMIN_KEY, DATA_KEY, VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { azureAt, expectRefusal, published, statusAt, storeRows, upstreamOf } from "./helpers.ts";

const origin = useOrigin();
const gateway = useGateway({ vars: { PLAIN: "from-env", NESTED: '{"field": "from-json"}' } });

const including = (text) => expect.stringContaining(text);
const route = (id, apikey, query?) => ({ uri: `/${id}`, plugins: azureAt(origin, apikey, query) });
const keyed = (key) => ({ plugins: { "key-auth": { key } } });
const expectLogged = (text) => expect.poll(() => gateway.logs.join("\n")).toContain(text);
async function keySentFor(path) {
  const { headers } = await (await gateway.fetch(path)).json();
  return headers?.["x-functions-key"];
}

describe("$ENV://", () => {
  test.each([
    ["$ENV://PLAIN", "from-env"],
    ["$env://NESTED/field", "from-json"],
  ])("%s is resolved for the request, and read back as it was written", async (reference, value) => {
    await gateway.put("routes/env", route("env", reference));
    expect(await keySentFor("/env")).toBe(value);
    expect((await gateway.admin("GET", "routes/env", undefined, { key: VIEWER_KEY })).body.value).toMatchObject(
      route("env", reference),
    );
  });

  test.each(["$ENV://ABSENT", "$ENV://PLAIN/field", "$ENV://CONFIG", "$ENV://constructor/name"])(
    "%s is warned of, and fails the request with a logged cause",
    async (reference) => {
      await origin.restore();
      const { warnings } = await gateway.put("routes/env", route("env", reference));
      expect(warnings).toContainEqual(including("does not resolve"));
      expect(await statusAt(gateway, "/env")).toBe(503);
      await expectLogged(`${reference} does not resolve`);
      expect(origin.requests).toEqual([]);
    },
  );

  test.each([
    ["$ENV://ADMIN_KEY", "own keys"],
    ["$env://VIEWER_KEY", "own keys"],
    ["$ENV://DATA_KEY/x", "own keys"],
    ["Bearer $ENV://PLAIN", "must be the whole value"],
    ["******", "is a masked credential"],
    ["$ENC://1.00000000.AAAA", "cannot be decrypted"],
  ])("%s is refused", async (text, reason) => {
    await expectRefusal(gateway.admin("PUT", "routes/env", route("env", text)), 400, including(reason));
  });
});

test.for([
  { active: { req_headers: ["$ENV://PLAIN\n"] } },
  { passive: {}, notify: { uri: "https://hooks.test", headers: { a: "$ENV://NESTED/field\0" } } },
])("a reference with a control character, which no health check could use, is refused (%j)", async (checks) => {
  expect((await gateway.admin("PUT", "upstreams/env", { ...upstreamOf(origin), checks })).status).toBe(400);
});

test("a secret that stands for a probe's header line, and is none, is neither sent nor logged", async () => {
  await origin.restore();
  const checks = { active: { always: true, req_headers: ["$ENV://PLAIN"] } };
  await gateway.put("upstreams/env", { ...upstreamOf(origin), checks });
  onTestFinished(() => gateway.admin("DELETE", "upstreams/env"));
  await expect
    .poll(() => origin.requests.length > 0 || /probe_failed.*req_headers/.test(gateway.logs.join()))
    .toBe(true);
  expect([origin.requests, gateway.logs.filter((line) => line.includes("from-en"))]).toEqual([[], []]);
});

describe("literal credentials", () => {
  const iam = { accesskey: "HUSH-1", secretkey: "HUSH-2", session_token: "HUSH-3" };
  const lambda = () => ({
    function_uri: `http://localhost:${origin.port}/?token=HUSH-4`,
    authorization: { apikey: "HUSH-5", iam },
  });
  const everywhere = () => ({
    routes: [
      { id: "azure", ...route("azure", "HUSH-6", "?code=HUSH-7") },
      { id: "lambda", uri: "/lambda", plugins: { "aws-lambda": lambda() } },
      {
        id: "misspelt",
        uri: "/typo",
        plugins: { "aws-lambda": { ...lambda(), authorization: { api_key: "HUSH-8" } } },
      },
      { id: "off", uri: "/off", plugins: { "aws-lambda": { ...lambda(), _meta: { disable: true } } } },
    ],
    services: [
      {
        id: "1",
        plugins: {
          "proxy-rewrite": {
            headers: { set: { Authorization: "Bearer HUSH-9", key: "HUSH-23" } },
            regex_uri: ["^/shop/(.*)", "/$1?apikey=HUSH-24"],
          },
          "forward-auth": { uri: `http://localhost:${origin.port}/?key=HUSH-10` },
          "limit-count": { count: 1, time_window: 1, redis_password: "HUSH-11" },
          "traffic-split": {
            rules: [
              { weighted_upstreams: [{ upstream: { nodes: [{ weight: 1, function: { "aws-lambda": lambda() } }] } }] },
            ],
          },
        },
      },
    ],
    upstreams: [
      {
        id: "1",
        nodes: [{ weight: 1, function: azureAt(origin, "HUSH-12", "?code=HUSH-13") }],
        checks: {
          active: { http_path: "/health?token=HUSH-14", req_headers: ["Authorization: HUSH-15", "X.Api.Key: HUSH-25"] },
          notify: {
            uri: `http://localhost:${origin.port}/hook/HUSH-16`,
            headers: { "x-token": "HUSH-17", authorization: "Bearer $HUSH_26" },
          },
        },
      },
    ],
    plugin_metadata: [{ id: "azure-functions", master_apikey: "HUSH-18" }],
    consumers: [
      {
        username: "jack",
        plugins: {
          "basic-auth": { username: "jack", password: "HUSH-19" },
          "jwt-auth": { key: "jack", secret: "HUSH-20".repeat(5) },
        },
      },
      { id: "jack/credentials/1", ...keyed("HUSH-22") },
    ],
  });
  const leaksIn = (value) => JSON.stringify(value).match(/.{0,40}HUSH[-_]\d+/g) ?? [];

  test("are used and read by the admin, and readable nowhere else", async () => {
    const { revision } = await gateway.put("configs", everywhere());
    expect(await keySentFor("/azure")).toBe("HUSH-6");
    expect(origin.requests.at(-1).url).toContain("code=HUSH-7");
    expect((await gateway.admin("GET", "configs")).body).toMatchObject(everywhere());

    const patched = await gateway.admin("PATCH", "routes/azure", { desc: "patched" });
    expect([patched.status, leaksIn(patched.body), await keySentFor("/azure")]).toEqual([200, [], "HUSH-6"]);
    expect(leaksIn([await published(gateway), await storeRows(gateway)])).toEqual([]);
    expect(leaksIn((await gateway.admin("GET", `revisions/${revision}`)).body)).toEqual([]);
    await expectMaskedForViewer(revision);
  });

  async function expectMaskedForViewer(revision) {
    const paths = [
      "configs",
      "configs?encrypted=true",
      `revisions/${revision}`,
      "routes/azure",
      "consumers/jack/credentials",
    ];
    for (const path of [...paths, ...Object.keys(everywhere())]) {
      const text = JSON.stringify((await gateway.admin("GET", path, undefined, { key: VIEWER_KEY })).body);
      expect([path, leaksIn(text), text.includes("$ENC"), text.includes("******")]).toEqual([path, [], false, true]);
    }
  }

  test("reach no error and no log", async () => {
    const faulty = [
      route("x", "HUSH-1\n"),
      route("x", "k", "?code=HUSH-2#fragment"),
      JSON.stringify(route("x", "HUSH-3")).replace('"HUSH-3"', "HUSH-3"),
    ];
    for (const body of faulty) {
      const reply = await gateway.admin("PUT", "routes/x", body);
      expect([reply.status, leaksIn(reply.body)]).toEqual([400, []]);
    }
    origin.behave("reset");
    const failed = await gateway.fetch("/azure");
    origin.behave();
    expect([failed.status, leaksIn(await failed.text())]).toEqual([503, []]);
    await expect.poll(() => gateway.logs.some((line) => line.includes('"azure"') && line.includes("503"))).toBe(true);
    expect(leaksIn(gateway.logs)).toEqual([]);
    expect(gateway.logs.join()).not.toContain(ADMIN_KEY);
  });

  test("without DATA_KEY are stored with a warning, and still masked", async () => {
    await gateway.restart({ vars: { DATA_KEY: undefined } });
    const { revision, warnings } = await gateway.put("configs", everywhere());
    expect(warnings).toContainEqual(
      including("routes/azure: plugins.azure-functions.authorization.apikey: is stored unencrypted"),
    );
    expect(await keySentFor("/azure")).toBe("HUSH-6");
    await expectMaskedForViewer(revision);
  });
});

describe("DATA_KEY", () => {
  let underOldKey = 0;
  const withRing = async (ring) => {
    await published(gateway);
    await gateway.restart({ vars: { DATA_KEY: ring } });
  };
  const serving = async () => [
    await keySentFor("/secret"),
    await statusAt(gateway, "/guarded?apikey=jacks"),
    await statusAt(gateway, "/open"),
  ];

  test("when wrong fails only what needs it, says why and destroys nothing", async () => {
    await withRing(DATA_KEY);
    const open = { id: "open", uri: "/open", upstream: upstreamOf(origin) };
    ({ revision: underOldKey } = await gateway.put("configs", {
      routes: [
        { id: "secret", ...route("secret", "kept") },
        open,
        { ...open, id: "guarded", uri: "/guarded", plugins: { "key-auth": {} } },
      ],
      consumers: [{ username: "jack", ...keyed("jacks") }],
    }));
    await withRing("another-key");
    expect(await serving()).toEqual([undefined, 401, 200]);
    expect(await statusAt(gateway, "/secret")).toBe(503);
    await expectLogged("that DATA_KEY does not hold");
    const why = including("that DATA_KEY does not hold");
    expect((await gateway.admin("GET", "routes/secret")).body.warnings).toEqual([why]);
    await expectRefusal(gateway.admin("PATCH", "routes/secret", { desc: "x" }), 400, why);
    expect((await gateway.admin("PUT", "configs", (await gateway.admin("GET", "configs")).body)).status).toBe(400);
    expect((await gateway.admin("PATCH", "routes/open", { desc: "x" })).status).toBe(200);
  });

  test("is rotated by putting a new key first and sending the export back", async () => {
    await withRing(`new-key, ${DATA_KEY}`);
    expect(await serving()).toEqual(["kept", 200, 200]);
    await expectRefusal(gateway.admin("PUT", "consumers/jill", keyed("jacks")), 400, including("duplicate key"));
    await gateway.put("configs", (await gateway.admin("GET", "configs?encrypted=true")).body);
    await withRing("new-key");
    expect(await serving()).toEqual(["kept", 200, 200]);
    const { warnings } = (await gateway.admin("POST", `revisions/${underOldKey}/restore`)).body;
    expect(warnings).toContainEqual(expect.stringMatching(/^routes\/secret: .* DATA_KEY does not hold/));
  });
});
