import { randomBytes } from "node:crypto";
import * as fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { startLambda } from "../../examples/stand-ins/index.ts";
import { useGateway, useServer } from "../support/hooks.ts";
import { IAM } from "./clouds.ts";

const BOTH = {
  apikey: "the-api-key",
  iam: { accesskey: "ASIATEMP", secretkey: "temporary", session_token: "session/token+=" },
};

const gateway = useGateway({ vars: { AWS: JSON.stringify({ id: IAM.accesskey, secret: IAM.secretkey }) } });
const signed = useServer(() => startLambda({ authorization: { iam: IAM } }));
const both = useServer(() => startLambda({ authorization: BOTH }));

const route = (id, lambda, authorization) =>
  gateway.put(`routes/${id}`, {
    uri: `/${id}/*`,
    plugins: { "aws-lambda": { function_uri: `${lambda.namedUrl}/prod`, authorization } },
  });

beforeAll(() => Promise.all([route("signed", signed, { iam: IAM }), route("both", both, BOTH)]));

async function verified(target, init = {}) {
  const reply = await gateway.raw(`/signed${target}`, init);
  expect(reply.status, reply.body.toString()).toBe(200);
  return signed.invocations.at(-1);
}

test.each([
  ["m=2&m=1&m=", "m=2&m=1&m="],
  ["flag&a=*&a-=x", "flag=&a=%2A&a-=x"],
  ["with%20space=a%2Fb+c&plus=%2B", "with%20space=a%2Fb%20c&plus=%2B"],
  ["caf%c3%a9=%E2%98%95", "caf%C3%A9=%E2%98%95"],
  ["=nameless&&a=b=c&?=?", "a=b%3Dc&%3F=%3F"],
])("the query %s is signed, and sent as %s", async (query, sent) => {
  expect((await verified(`/x?${query}`)).query).toBe(sent);
});

test.each(["/a/", "/a%20b/c%2Fd", "/caf%C3%A9", "/a+b/~c!*'()", "/a:b@c,d=e", "/%25"])(
  "the path %s is signed as sent",
  async (path) => {
    expect((await verified(path)).path).toBe(`/prod${path}`);
  },
);

test("binary and chunked bodies with no content type are signed", async () => {
  const bytes = randomBytes(300_000);
  for (const body of [bytes, [bytes.subarray(0, 7), bytes.subarray(7)]]) {
    const invocation = await verified("/upload", { method: "POST", body });
    expect([invocation.body.equals(bytes), invocation.headers["content-type"]]).toEqual([true, undefined]);
  }
});

test("any request verifies under Smithy, and its query means the same", async () => {
  const text = fc.oneof(fc.string({ maxLength: 6 }), fc.string({ unit: "grapheme", maxLength: 3 }));
  const requests = fc.record({
    method: fc.constantFrom("POST", "PUT", "DELETE"),
    segments: fc.array(
      text.filter((segment) => !/[./\\\0]/.test(segment)),
      { maxLength: 3 },
    ),
    pairs: fc.array(
      fc.tuple(
        text.filter((name) => name !== "" && name !== "__proto__"),
        text,
      ),
      { maxLength: 4 },
    ),
    body: fc.uint8Array(),
  });
  await fc.assert(
    fc.asyncProperty(requests, async ({ method, segments, pairs, body }) => {
      const invocation = await verified(
        `/${segments.map(encodeURIComponent).join("/")}?${new URLSearchParams(pairs)}`,
        { method, body, headers: { "content-length": body.length } },
      );
      expect([[...new URLSearchParams(invocation.query)], invocation.body]).toEqual([pairs, Buffer.from(body)]);
    }),
    { numRuns: 200 },
  );
});

test("a client's Authorization travels beside the signature, and its x-amz-* headers do not travel", async () => {
  const headers = {
    authorization: "Bearer mine",
    "x-amz-content-sha256": "UNSIGNED-PAYLOAD",
    "x-amz-security-token": "theirs",
    "x-custom": ["a  b", "c"],
  };
  const sent = (await verified("/x", { headers })).headers;
  expect(sent).toMatchObject({ "x-forwarded-authorization": "Bearer mine", "x-custom": "a  b, c" });
  expect([
    Object.keys(sent).filter((name) => name.startsWith("x-amz-")),
    /SignedHeaders=([^,]+)/.exec(sent.authorization)[1],
  ]).toEqual([["x-amz-date"], "host;x-amz-date"]);
  expect((await verified("/x", { headers: { "x-forwarded-authorization": "forged" } })).headers).not.toHaveProperty(
    "x-forwarded-authorization",
  );
});

test("an API key and IAM are both used, with a session token, and a client displaces neither", async () => {
  expect(
    (await gateway.fetch("/both/x", { headers: { "x-api-key": "the client's", authorization: "Basic eA==" } })).status,
  ).toBe(200);
  expect(both.invocations.at(-1).headers.authorization).toContain("/us-east-1/execute-api/aws4_request");
});

test("the stand-in does refuse a wrong secret", async () => {
  await route("wrong", signed, { iam: { ...IAM, secretkey: "another" } });
  expect((await gateway.fetch("/wrong/x")).status).toBe(403);
});

test("credentials come from Worker secrets, and one that is missing fails the request unsent", async () => {
  await route("env", signed, { iam: { ...IAM, accesskey: "$ENV://AWS/id", secretkey: "$env://AWS/secret" } });
  expect((await gateway.fetch("/env/x")).status).toBe(200);

  await route("env", signed, { apikey: "$ENV://ABSENT" });
  const before = signed.invocations.length;
  expect([(await gateway.fetch("/env/x")).status, signed.invocations.length]).toEqual([503, before]);
  await expect.poll(() => gateway.logs.join("\n")).toContain("authorization.apikey: $ENV://ABSENT does not resolve");
});
