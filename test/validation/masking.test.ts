import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { checkAgainst } from "../../src/validation/schema-check.ts";
import { empty, published, storeRows, upstreamOf } from "../admin/helpers.ts";
import { envFor, pulsegate } from "../cli/run.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { VIEWER_KEY } from "../support/keys.ts";
import { storeAsReleased } from "./support.ts";

const entry = "test/validation/pin-worker.ts";
const origin = useOrigin();
const NUMBER = 731942058617;
const keyed = () => ({
  uri: "/a",
  upstream: upstreamOf(origin),
  plugins: { "proxy-rewrite": { headers: { set: { "X-Api-Key": NUMBER, "X-Page": 20 } } } },
});

/** Every reply that the viewer key can get about these resources and the last revisions, errors included. */
async function viewerReads(gateway, keys) {
  const read = async (path, accept = "*/*") =>
    (await gateway.fetch(path, { headers: { "x-api-key": VIEWER_KEY, accept } })).text();
  const { revision } = JSON.parse(await read("/apisix/admin/revisions")).list[0];
  const admin = [
    ...keys.flatMap((key) => [key, key.replace(/\/[^/]+$/, ""), `${key}/plugins`]),
    ...[
      "configs",
      "configs?encrypted=true",
      "revisions",
      `revisions/${revision}`,
      `revisions/${revision - 1}`,
      "routes?name=(",
    ],
  ];
  const paths = [
    ...admin.map((path) => `/apisix/admin/${path}`),
    "/apisix/console/outline",
    "/v1/healthcheck",
    ...keys.map((key) => `/v1/healthcheck/${key}`),
  ];
  const replies = [
    ...paths.map((path) => read(path)),
    read("/apisix/admin/configs", "application/yaml"),
    read("/v1/healthcheck", "text/html"),
  ];
  return (await Promise.all(replies)).join("\n");
}

describe("a credential that is no string", () => {
  const gateway = useGateway({ entry });

  test("is encrypted and masked, reaches the node, and is read back by the admin as it was", async () => {
    const { value } = await gateway.put("routes/1", keyed());
    expect(value.plugins["proxy-rewrite"].headers.set["X-Api-Key"]).toMatch(/^\$ENC:\/\//);
    expect(JSON.stringify([await storeRows(gateway), await published(gateway)])).not.toContain(NUMBER);
    expect((await (await gateway.fetch("/a")).json()).headers["x-api-key"]).toBe(String(NUMBER));
    expect((await gateway.admin("GET", "routes/1")).body.value).toMatchObject(keyed());
    const { body } = await gateway.admin("GET", "routes/1", undefined, { key: VIEWER_KEY });
    expect(body.value.plugins["proxy-rewrite"].headers.set).toEqual({ "X-Api-Key": "******", "X-Page": 20 });
  });

  test("keeps its type for a plugin, and may be sent back encrypted", async () => {
    const vault = { pin: 1234, anything: { list: [-1.5e-9, true, null, "1"] } };
    const { value } = await gateway.put("routes/1", { uri: "/a", plugins: { vault } });
    await gateway.put("routes/1", { uri: "/a", plugins: value.plugins });
    expect(await (await gateway.fetch("/a")).json()).toEqual(vault);
  });

  test("is masked when it was stored in the clear, in its revisions too", async () => {
    await gateway.put("routes/1", { ...keyed(), plugins: {} });
    await storeAsReleased(gateway, "routes/1", keyed());
    expect((await (await gateway.fetch("/a")).json()).headers["x-api-key"]).toBe(String(NUMBER));
    expect(await viewerReads(gateway, ["routes/1"])).not.toContain(NUMBER);
    await empty(gateway);
    expect(await viewerReads(gateway, ["routes/1"])).not.toContain(NUMBER);
  });

  test("is not a switch or a weight that has such a name", async () => {
    const upstream = { nodes: { "auth-token": 3 } };
    const plugins = {
      "jwt-auth": { key: "$ENV://A", secret: "$ENV://B", base64_secret: true },
      "traffic-split": { rules: [{ weighted_upstreams: [{ upstream }] }] },
    };
    expect((await gateway.put("consumers/a", { plugins })).value.plugins).toEqual(plugins);
  });

  test("is dumped encrypted, and the dump shows no difference", async () => {
    await gateway.put("routes/1", keyed());
    const env = envFor(gateway);
    const { cwd } = await pulsegate("dump a.json", { env });
    expect(readFileSync(join(cwd, "a.json"), "utf8")).not.toContain(NUMBER);
    expect((await pulsegate("diff a.json", { env, cwd })).stdout).toContain("No differences.");
  });

  test("passes for a number while it is encrypted, as it is in an offline check", async () => {
    const { value } = await gateway.put("routes/1", { uri: "/a", plugins: { vault: { pin: 1234 } } });
    const schema = z.object({ pin: z.int() });
    expect(checkAgainst(schema, value.plugins.vault).problems).toEqual([]);
    expect(checkAgainst(schema, { pin: "1234" }).problems).toHaveLength(1);
  });
});

describe.each([
  ["with a DATA_KEY", {}],
  ["without one", { DATA_KEY: undefined }],
])("%s", (_name, vars) => {
  const gateway = useGateway({ entry, vars });

  // Every credential holds these digits, and nothing else does.
  const MARK = "90210777";
  const digits = fc.nat(99_999).map((number) => `${MARK}${number}`);
  const text = fc.tuple(fc.stringMatching(/^[a-z=+/.-]{0,6}$/), digits).map((parts) => parts.join(""));
  const scalar = fc.oneof(
    text,
    digits.map(Number),
    digits.map((all) => -Number(`${all}.5`)),
  );
  const anyJson = fc.oneof(
    scalar,
    fc.array(scalar, { minLength: 1, maxLength: 2 }),
    fc.record({ a: fc.record({ b: fc.tuple(scalar) }) }),
  );
  const header = fc.constantFrom("X-Api-Key", "authorization", "Cookie", "X-AUTH-TOKEN", "x-signature");
  const headers = (value) => fc.dictionary(header, value, { minKeys: 1, maxKeys: 2, noNullPrototype: true });
  const shaped = (fields) => fc.record(fields, { noNullPrototype: true });
  const uri = text.map((secret) => `https://called.test/?code=${secret}`);
  const disabled = fc.constant({ disable: true });

  const plugins = fc.oneof(
    shaped({
      "proxy-rewrite": shaped({
        headers: fc.oneof(headers(scalar), shaped({ set: headers(fc.tuple(scalar)), add: headers(scalar) })),
      }),
    }),
    shaped({
      "response-rewrite": shaped({
        headers: shaped({ set: headers(scalar), add: fc.tuple(text.map((secret) => `X-Token: ${secret}`)) }),
      }),
    }),
    shaped({ "forward-auth": shaped({ uri, extra_headers: headers(scalar) }) }),
    shaped({
      "azure-functions": shaped({ function_uri: uri, authorization: shaped({ apikey: text }), client_secret: anyJson }),
    }),
    shaped({
      "aws-lambda": shaped({
        _meta: disabled,
        function_uri: fc.tuple(uri),
        authorization: shaped({ iam: shaped({ accesskey: anyJson }) }),
      }),
    }),
    shaped({ "key-auth": shaped({ _meta: disabled, key: anyJson }), cors: shaped({ password: anyJson }) }),
    shaped({ vault: shaped({ pin: digits.map(Number), anything: anyJson }) }),
  );
  const upstream = shaped({
    nodes: fc.constant({}),
    checks: shaped({
      active: shaped({
        http_path: text.map((secret) => `/?key=${secret}`),
        req_headers: fc.tuple(text.map((secret) => `Cookie: ${secret}`)),
      }),
      notify: shaped({ uri: text.map((secret) => `https://hooks.test/${secret}`), headers: headers(text) }),
    }),
  });
  const holder = fc.constantFrom(
    "services/1",
    "plugin_configs/1",
    "global_rules/1",
    "consumer_groups/1",
    "consumers/a",
  );
  const write = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(holder, shaped({ plugins })) },
    fc.tuple(fc.constant("routes/1"), shaped({ uri: fc.constant("/a"), plugins, upstream })),
    fc.tuple(fc.constant("plugin_metadata/vault"), shaped({ anything: anyJson })),
    fc.tuple(
      fc.constant("consumers/a/credentials/1"),
      shaped({ plugins: shaped({ "key-auth": shaped({ key: text, api_key: anyJson }) }) }),
    ),
  );

  test("no generated credential is in anything that a viewer can read", { timeout: 120_000 }, async () => {
    await gateway.put("consumers/a", {});
    await fc.assert(
      fc.asyncProperty(write, async ([key, value]) => {
        await gateway.put(key, value);
        expect(JSON.stringify((await gateway.admin("GET", key)).body)).toContain(MARK);
        const seen = await viewerReads(gateway, [key]);
        expect(seen).toContain("******");
        expect(seen).not.toContain(MARK);
      }),
      { numRuns: 60, endOnFailure: true },
    );
  });
});
