import { InvokeCommand, InvokeWithResponseStreamCommand, LambdaClient } from "@aws-sdk/client-lambda";
import { AssumeRoleCommand, AssumeRoleWithWebIdentityCommand, STSClient } from "@aws-sdk/client-sts";
import { expect, test } from "vitest";
import { AWS_AUDIENCE, awslambda, createIdentity, startLambda, startSts } from "../../examples/stand-ins/index.ts";
import { useServer } from "../support/hooks.ts";
import { IAM, ROLE } from "./clouds.ts";

// The gateway is tested against the stand-ins, so they are tested against AWS's own clients.

const handlers = {
  "echo:live": (event) => event,
  thrower: () => {
    throw new TypeError("it broke");
  },
  streamer: awslambda.streamifyResponse((_, stream) =>
    awslambda.HttpResponseStream.from(stream, { statusCode: 201 }).end("body"),
  ),
};
const identity = createIdentity();
const sts = useServer(() => startSts({ user: { ...IAM, external_id: "ext-42" }, identity }));
const lambda = useServer(() => startLambda({ authorization: { iam: IAM }, handlers, sts }));

const KEYS = { accessKeyId: IAM.accesskey, secretAccessKey: IAM.secretkey };
/** With all of these given, a client looks for nothing in its surroundings. */
const settings = ({ url }, credentials = KEYS) => ({
  endpoint: url,
  region: IAM.aws_region,
  credentials,
  defaultsMode: "standard",
  maxAttempts: 1,
});
const onLambda = (command, credentials) => new LambdaClient(settings(lambda, credentials)).send(command);
const onSts = (command) => new STSClient(settings(sts)).send(command);
const role = { RoleArn: ROLE, RoleSessionName: "test" };

test("both ways to assume a role give keys with which Invoke works", async () => {
  for (const command of [
    new AssumeRoleCommand({ ...role, ExternalId: "ext-42" }),
    new AssumeRoleWithWebIdentityCommand({ ...role, WebIdentityToken: await identity.issue(AWS_AUDIENCE) }),
  ]) {
    const { AccessKeyId, SecretAccessKey, SessionToken, Expiration } = (await onSts(command)).Credentials;
    const keys = { accessKeyId: AccessKeyId, secretAccessKey: SecretAccessKey, sessionToken: SessionToken };
    const { Payload } = await onLambda(
      new InvokeCommand({ FunctionName: "echo", Qualifier: "live", Payload: "[1]" }),
      keys,
    );
    expect([Payload.transformToString(), Expiration > new Date()]).toEqual(["[1]", true]);
  }
});

test("refusals arrive as AWS's exceptions", async () => {
  const nameOf = (pending) => pending.catch((error) => error.name);
  expect([
    await nameOf(onSts(new AssumeRoleCommand(role))),
    await nameOf(onSts(new AssumeRoleWithWebIdentityCommand({ ...role, WebIdentityToken: "a.b.c" }))),
    await nameOf(onLambda(new InvokeCommand({ FunctionName: "absent" }))),
    await nameOf(
      onLambda(new InvokeWithResponseStreamCommand({ FunctionName: "streamer" }), {
        ...KEYS,
        secretAccessKey: "wrong",
      }),
    ),
  ]).toEqual([
    "AccessDenied",
    "InvalidIdentityTokenException",
    "ResourceNotFoundException",
    "InvalidSignatureException",
  ]);
  expect((await onLambda(new InvokeCommand({ FunctionName: "thrower" }))).FunctionError).toBe("Unhandled");
});

test.each([
  ["streamer", `{"statusCode":201}${"\0".repeat(8)}body`, undefined],
  ["thrower", "", "TypeError"],
])("the stream of %s is read", async (FunctionName, payload, errorCode) => {
  const events = await Array.fromAsync(
    (await onLambda(new InvokeWithResponseStreamCommand({ FunctionName }))).EventStream,
  );
  const chunks = events.slice(0, -1).map(({ PayloadChunk }) => PayloadChunk.Payload);
  expect([String(Buffer.concat(chunks)), events.at(-1).InvokeComplete.ErrorCode]).toEqual([payload, errorCode]);
});
