import { beforeEach, describe, expect, test } from "vitest";
import {
  AWS_AUDIENCE,
  createIdentity,
  ENTRA_AUDIENCE,
  honoHandler,
  startAzureFunction,
  startEntra,
  startLambda,
  startSts,
} from "../../examples/stand-ins/index.ts";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";
import { IAM, inOrder, logged, oidcBindings, ROLE, restore, startProbing } from "./clouds.ts";

const USER = {
  accesskey: "AKIDUSER",
  secretkey: "user-signing-secret",
  aws_region: "eu-west-1",
  external_id: "ext-42",
};

const identity = createIdentity();
const secretToken = await identity.issue(AWS_AUDIENCE, "1h");
const sts = useServer(() => startSts({ user: USER, identity }));
const entra = useServer(() => startEntra({ identity }));
const lambda = useServer(() => startLambda({ authorization: { iam: IAM }, sts, handlers: { hono: honoHandler } }));
const azure = useServer(() => startAzureFunction({ entra }));
const listed = useOrigin();
const elsewhere = useOrigin();
const gateway = useGateway(() => ({
  vars: { TOKEN_HOSTS: `${sts.namedNode}, ${entra.namedNode},${listed.namedNode}`, IDENTITY_TOKEN: `${secretToken}\n` },
  ...oidcBindings({ AWS_ID: () => identity.issue(AWS_AUDIENCE), AZURE_ID: () => identity.issue(ENTRA_AUDIENCE) }),
}));

/** Part of each configuration, so that no test finds another's credentials. */
let run = 0;
const WEB_IDENTITY = { web_identity: { binding: "AWS_ID" } };
const onLambda = (proof = WEB_IDENTITY, extra = {}) => {
  const role = { role_arn: ROLE, role_session_name: `run-${run}`, sts_uri: sts.namedUrl };
  const iam = { ...role, aws_region: "eu-west-1", service: "lambda", ...proof };
  return { "aws-lambda": { function_uri: lambda.namedUrl, authorization: { iam }, timeout: 10_000, ...extra } };
};
const onAzure = (proof = { web_identity: { binding: "AZURE_ID" } }) => {
  const authorization = { entra: { ...entra.client, client_secret: undefined, ...proof } };
  return { "azure-functions": { function_uri: azure.namedUrl, authorization, timeout: 10_000 } };
};
const route = (value) => gateway.put("routes/1", { uri: "/fn/*", ...value });
const statusOf = async () => (await gateway.fetch("/fn/x")).status;
const burst = async () => new Set(await Promise.all(Array.from({ length: 30 }, statusOf)));
const formSentTo = (standIn) => Object.fromEntries(new URLSearchParams(standIn.invocations.at(-1).body.toString()));

beforeEach(async () => {
  run++;
  entra.client.client_id = `client-${run}`;
  await restore(sts, entra, lambda, azure);
  for (const issuer of [sts, entra]) issuer.setExpiresIn(3600);
});

describe.each([
  ["a role assumed with keys", () => onLambda(USER), sts, lambda],
  ["a role assumed with the Worker's identity", () => onLambda(), sts, lambda],
  ["an Entra federated credential", () => onAzure(), entra, azure],
])("%s", (_, configure, issuer, target) => {
  test("is fetched once for a burst, and serves a plugin and a node alike", async () => {
    expect((await route({ plugins: configure() })).warnings.join()).not.toMatch(/TOKEN_HOSTS|binding|effect/);
    expect(await burst()).toEqual(new Set([200]));
    await route({ upstream: { nodes: inOrder(configure()) } });
    expect([await statusOf(), issuer.invocations.length]).toEqual([200, 1]);
  });

  test("serves a probe", async () => {
    const probing = await startProbing(gateway, {
      nodes: inOrder(configure(), { openfunction: { function_uri: listed.namedUrl } }),
    });
    await expect.poll(() => target.invocations.find(({ path }) => path === "/status")?.status).toBe(200);
    await probing.stop();
  });

  test("when it cannot be had, even a POST moves to the next cloud", async () => {
    await issuer.setMode("killed");
    const [other, name] = target === lambda ? [onAzure(), "azure"] : [onLambda(), "lambda"];
    await route({ upstream: { nodes: inOrder(configure(), other) } });
    const reply = await gateway.fetch("/fn/x", { method: "POST", body: "one tea" });
    expect([await reply.json(), target.invocations]).toMatchObject([{ name, body: "one tea" }, []]);
  });
});

test("AssumeRole names the role and the session, and the function sees only the role's keys", async () => {
  await route({ plugins: onLambda({ ...USER, role_session_name: undefined }, { invoke: { function_name: "hono" } }) });
  expect(await statusOf()).toBe(200);
  expect(formSentTo(sts)).toMatchObject({ RoleArn: ROLE, RoleSessionName: "pulsegate", ExternalId: "ext-42" });
  expect(lambda.invocations[0].headers.authorization).toContain("Credential=ASIA");
});

test("the token may come from a secret, and the exchange is unsigned", async () => {
  await route({ plugins: onLambda({ web_identity: { token: "$ENV://IDENTITY_TOKEN" } }) });
  expect([await statusOf(), formSentTo(sts).WebIdentityToken]).toEqual([200, secretToken]);
  expect(sts.invocations[0].headers).not.toHaveProperty("authorization");
});

test("a wrong secret does not get the credentials that the right one fetched", async () => {
  await route({ plugins: onLambda(USER) });
  expect(await statusOf()).toBe(200);
  for (const wrong of [{ secretkey: "wrong" }, { external_id: "wrong" }]) {
    await route({ plugins: onLambda({ ...USER, ...wrong }) });
    expect(await statusOf()).toBe(503);
  }
});

test("renewal is early, takes a new identity token, and holds up no request", async () => {
  sts.setExpiresIn(12);
  await route({ plugins: onLambda() });
  await statusOf();
  const first = formSentTo(sts).WebIdentityToken;
  await sts.setMode("hung");
  await expect.poll(async () => [await statusOf(), sts.invocations.length], { interval: 200 }).toEqual([200, 2]);
  expect(await burst()).toEqual(new Set([200]));
  expect([sts.invocations.length, formSentTo(sts).WebIdentityToken === first]).toEqual([2, false]);
  expect(new Set(lambda.invocations.map(({ status }) => status))).toEqual(new Set([200]));
});

test("expired credentials are never sent, and the gateway recovers with STS", async () => {
  sts.setExpiresIn(4);
  await route({ plugins: onLambda() });
  await statusOf();
  await sts.setMode(500);
  await expect.poll(statusOf, { interval: 500 }).toBe(503);
  await sts.setMode("ok");
  await expect.poll(statusOf, { interval: 200 }).toBe(200);
});

test("a revoked session is replaced", async () => {
  await route({ plugins: onLambda() });
  await statusOf();
  sts.revokeSessions();
  expect([await statusOf(), await statusOf(), sts.invocations.length]).toEqual([403, 200, 2]);
});

test("a 401 that a client causes while Entra is down does not cost the valid token", async () => {
  await route({ plugins: onAzure() });
  await statusOf();
  await entra.setMode(500);
  await azure.setMode(401);
  expect(await statusOf()).toBe(401);
  await azure.setMode("ok");
  expect(await statusOf()).toBe(200);
});

test.each([
  [
    () => onLambda({ web_identity: { binding: "AZURE_ID" } }),
    /STS answered 400 InvalidIdentityToken \(request [\w-]+\)/,
  ],
  [
    () => onAzure({ web_identity: { binding: "AWS_ID" } }),
    /answered 401 invalid_client AADSTS70021 \(request [\w-]+\)/,
  ],
])("a refusal is logged by its code, without the token: %#", async (configure, cause) => {
  await route({ plugins: configure() });
  const reply = await gateway.fetch("/fn/x");
  expect([reply.status, await reply.json()]).toEqual([503, { error_msg: "the function could not be called" }]);
  await expect.poll(() => logged(gateway, "token_request_failed")?.cause).toMatch(cause);
  expect(gateway.logs.join()).not.toContain("eyJ");
});

test("a redirect does not carry the token on", async () => {
  listed.behave((_, response) => response.writeHead(307, { location: elsewhere.namedUrl }).end());
  await route({ plugins: onLambda({ ...WEB_IDENTITY, sts_uri: listed.namedUrl }) });
  expect([await statusOf(), listed.requests.at(-1).method, elsewhere.requests]).toEqual([503, "POST", []]);
});

test("literal tokens and external ids are encrypted and masked", async () => {
  const literal = { web_identity: { token: "hush-token" } };
  const functions = [
    onLambda(literal),
    onLambda({ ...USER, external_id: "hush-id" }, { function_uri: lambda.url }),
    onAzure(literal),
  ];
  await route({ plugins: { ...functions[0], ...functions[2] }, upstream: { nodes: inOrder(...functions) } });
  const read = async (key) => JSON.stringify((await gateway.admin("GET", "routes/1", undefined, { key })).body);
  expect((await read(undefined)).match(/hush/g)).toHaveLength(5);
  expect(await read(VIEWER_KEY)).not.toContain("hush");

  const kv = await gateway.kv();
  const published = async () => (await Promise.all((await kv.list()).keys.map(({ name }) => kv.get(name)))).join();
  await expect.poll(published).toContain(`run-${run}`);
  expect(await published()).not.toContain("hush");
});

test.each([
  [() => onLambda({}), 'property "accesskey" is required'],
  [() => onLambda({ ...WEB_IDENTITY, role_arn: undefined }), 'property "role_arn" is required'],
  [() => onLambda({ ...WEB_IDENTITY, role_arn: "orders" }), "expected arn:aws:iam::ACCOUNT:role/NAME"],
  [() => onLambda({ ...WEB_IDENTITY, ...USER }), "cannot be used with web_identity"],
  [() => onLambda({ web_identity: {} }), "exactly one of binding and token"],
  [() => onLambda({ ...WEB_IDENTITY, sts_uri: "https://sts.amazonaws.com@other.test/" }), "no user name"],
  [() => onAzure({}), 'property "client_secret" is required'],
  [() => onAzure({ ...WEB_IDENTITY, client_secret: "s" }), "cannot be used with web_identity"],
])("a write that cannot work is refused: %# %s", async (configure, message) => {
  for (const value of [{ plugins: configure() }, { upstream: { nodes: inOrder(configure()) } }]) {
    const { status, body } = await gateway.admin("PUT", "routes/bad", { uri: "/bad", ...value });
    expect([status, body.error_msg]).toEqual([400, expect.stringContaining(message)]);
  }
});
