import { AwsV4Signer } from "aws4fetch";
import { describe, expect, test } from "vitest";
import {
  honoHandler,
  MAX_EVENT_PAYLOAD_BYTES,
  MAX_PAYLOAD_BYTES,
  startAzureFunction,
  startEntra,
  startHttpServer,
  startLambda,
  startSwitchboard,
} from "../../examples/stand-ins/index.ts";
import { useServer } from "./hooks.ts";
import { rawRequest } from "./raw-request.ts";

// The gateway's tests are only as strict as the stand-ins, so these show that they refuse what the clouds refuse.

describe("the Lambda stand-in", () => {
  const iam = {
    accesskey: "AKID",
    secretkey: "secret",
    session_token: "token",
    aws_region: "eu-west-1",
    service: "lambda",
  };
  const lambda = useServer(() =>
    startLambda({
      authorization: { iam },
      handlers: {
        hono: honoHandler,
        "alias:live": () => "live",
        huge: () => "x".repeat(MAX_PAYLOAD_BYTES),
        broken: () => Promise.reject(new TypeError("broken")),
      },
    }),
  );

  async function call(target, signing = {}, inTransit = {}) {
    const signer = new AwsV4Signer({
      url: lambda.url + target,
      method: "POST",
      body: "{}",
      accessKeyId: iam.accesskey,
      secretAccessKey: iam.secretkey,
      sessionToken: iam.session_token,
      region: iam.aws_region,
      service: iam.service,
      ...signing,
    });
    const signed = await signer.sign();
    const reply = await rawRequest(lambda.url, inTransit.target ?? target, {
      method: signed.method,
      headers: { ...Object.fromEntries(signed.headers), ...inTransit.headers },
      body: inTransit.body ?? signed.body,
    });
    return { ...reply, json: JSON.parse(reply.body.toString() || "null") };
  }
  const invoke = (name, signing = {}, query = "") => call(`/2015-03-31/functions/${name}/invocations${query}`, signing);

  test("echoes a well-signed request", async () => {
    const target = "/a%20b//c/?z=2&z=1&flag&word=%C3%A9%2B";
    const reply = await call(target, { body: new Uint8Array([0, 255]) });
    expect(reply.json).toMatchObject({ url: target, bodyBase64: "AP8=" });
  });

  test.each([
    ["a wrong secret", { secretAccessKey: "other" }, {}, "does not match"],
    ["another region", { region: "us-east-1" }, {}, "scoped"],
    ["another service", { service: "execute-api" }, {}, "scoped"],
    ["no session token", { sessionToken: undefined }, {}, "session token"],
    ["an old date", { datetime: "20200101T000000Z" }, {}, "expired"],
    ["an unsigned payload", { headers: { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" } }, {}, "hash of the body"],
    ["a changed body", {}, { body: "[]" }, "does not match"],
    ["a changed path", {}, { target: "/p/?q=a%20b" }, "does not match"],
    ["a space sent as a plus", {}, { target: "/p?q=a+b" }, "does not match"],
    ["an unsigned x-amz header", {}, { headers: { "x-amz-meta": "1" } }, "not signed"],
  ])("refuses %s", async (_, signing, inTransit, reason) => {
    const reply = await call("/p?q=a%20b", signing, inTransit);
    expect([reply.status, reply.json.message]).toEqual([403, expect.stringContaining(reason)]);
  });

  test("runs a Hono app on a payload 2.0 event", async () => {
    const event = (method, rawPath, rest) => ({
      body: JSON.stringify({
        version: "2.0",
        rawPath,
        rawQueryString: "",
        headers: { host: "gateway.test" },
        requestContext: { domainName: "gateway.test", http: { method } },
        ...rest,
      }),
    });
    const cookies = await invoke("hono", event("GET", "/any/prefix/cookies", { cookies: ["a=1"] }));
    expect(cookies.json).toMatchObject({ body: '{"received":{"a":"1"}}', cookies: { length: 2 } });
    const bytes = await invoke("hono", event("POST", "/bytes", { body: "AP8=", isBase64Encoded: true }));
    expect(bytes.json).toMatchObject({ body: "AP8=", isBase64Encoded: true });
  });

  test("finds a function by its qualifier", async () => {
    expect((await invoke("alias", {}, "?Qualifier=live")).json).toBe("live");
    expect((await invoke(encodeURIComponent("arn:aws:lambda:eu-west-1:1:function:alias:live"))).json).toBe("live");
    expect((await invoke("alias")).status).toBe(404);
  });

  test("reports a failed function in a 200", async () => {
    expect(await invoke("broken")).toMatchObject({
      status: 200,
      headers: { "x-amz-function-error": "Unhandled" },
      json: { errorType: "TypeError", trace: expect.any(Array) },
    });
    expect((await invoke("huge")).json.errorType).toBe("Function.ResponseSizeTooLarge");
  });

  test("accepts an Event up to its lower limit", async () => {
    const headers = { "x-amz-invocation-type": "Event" };
    expect((await invoke("broken", { headers })).status).toBe(202);
    expect((await invoke("broken", { headers, body: "1".repeat(MAX_EVENT_PAYLOAD_BYTES + 1) })).status).toBe(413);
  });
});

describe("the Azure stand-ins", () => {
  const entra = useServer(() => startEntra());
  const keyed = useServer(() => startAzureFunction({ authorization: { apikey: "key" } }));
  const guarded = useServer(() => startAzureFunction({ entra }));

  test.each([
    [200, "/api", { headers: { "x-functions-key": "key" } }],
    [200, "/api?code=key", {}],
    [401, "/api", {}],
    [401, "/api?code=key", { headers: { "x-functions-key": "wrong" } }],
    [411, "/api?code=key", { method: "POST", body: ["chun", "ked"] }],
  ])("answer %i to %s %j", async (status, target, init) => {
    expect((await rawRequest(keyed.url, target, init)).status).toBe(status);
  });

  test("take a token until it is revoked or expires", async () => {
    async function requestToken(changes = {}) {
      const body = new URLSearchParams({ grant_type: "client_credentials", ...entra.client, ...changes });
      return (await fetch(entra.client.token_uri, { method: "POST", body })).json();
    }
    const statusWith = async ({ access_token }) =>
      (await rawRequest(guarded.url, "/api", { headers: { authorization: `Bearer ${access_token}` } })).status;

    expect(await requestToken({ client_secret: "wrong" })).toMatchObject({ error: "invalid_client" });
    const token = await requestToken();
    expect(await statusWith(token)).toBe(200);
    entra.revokeTokens();
    expect(await statusWith(token)).toBe(401);
    entra.setExpiresIn(0);
    expect(await statusWith(await requestToken())).toBe(401);
  });
});

describe("the switchboard", () => {
  const server = useServer(() => startHttpServer());
  const switchboard = useServer(() => startSwitchboard([server]));

  test.each([
    ["killed", "ECONNREFUSED"],
    ["hung", "TimeoutError"],
    ["429", 429],
    ["500", 500],
  ])("sets a stand-in to %s and back", async (mode, outcome) => {
    const probe = (signal?) =>
      rawRequest(server.url, "/status", { signal }).then(
        (reply) => reply.status,
        (error) => (error.name === "Error" ? error.code : error.name),
      );
    await fetch(`${switchboard.url}/server/${mode}`, { method: "PUT" });
    expect(await probe(mode === "hung" ? AbortSignal.timeout(100) : undefined)).toBe(outcome);
    await fetch(`${switchboard.url}/server/ok`, { method: "PUT" });
    expect(await probe()).toBe(200);
  });
});
