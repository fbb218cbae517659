import { AwsV4Signer } from "aws4fetch";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { signMessage } from "../../src/functions/aws/signing.ts";
import { HeaderMap } from "../../src/http/header-map.ts";

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 8 });

const calls = fc.record({
  method: fc.constantFrom("GET", "POST"),
  path: textOf(..."a/.+~*'(:@{\"|^", "%20", "%2F", "%C3%A9").map((path) => `/${path}`),
  query: textOf(..."ab-=&&+*~", "%20", "%FF", "é"),
  body: fc.option(fc.uint8Array({ minLength: 1 })),
  service: fc.constantFrom("lambda", "execute-api", "s3"),
  region: fc.constantFrom("us-east-1", "eu-west-2"),
  secretAccessKey: fc.constantFrom("one secret", "another"),
  sessionToken: fc.constantFrom(undefined, "token"),
  amazonHeaders: fc.constantFrom(undefined, { "x-amz-invocation-type": "Event" }),
});

test("a call is signed as aws4fetch would sign what is sent", async () => {
  await fc.assert(
    fc.asyncProperty(calls, async ({ method, path, query, body, service, region, amazonHeaders, ...secrets }) => {
      const keys = { accessKeyId: "AKID", ...secrets };
      const message = { method, path, query: service === "s3" ? "b=1&a=2" : query, headers: new HeaderMap() };
      await signMessage(message, { host: "example.com:8443", body, keys, scope: { service, region }, amazonHeaders });

      const url = `https://example.com:8443${path}?${message.query}`;
      const datetime = message.headers.get("x-amz-date");
      const signer = new AwsV4Signer({ method, url, body, service, region, datetime, headers: amazonHeaders, ...keys });
      expect(Object.fromEntries(message.headers)).toEqual(Object.fromEntries((await signer.sign()).headers));
    }),
    { numRuns: 500 },
  );
});
