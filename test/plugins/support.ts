import { beforeEach } from "vitest";
import { startLambda } from "../../examples/stand-ins/index.ts";
import type { GatewayOptions } from "../support/gateway.ts";
import { useGateway, useOrigin, useServer } from "../support/hooks.ts";

const IAM = { accesskey: "test-access-key", secretkey: "test-secret-key", aws_region: "eu-west-1", service: "lambda" };

/** Every plugin must work the same in front of each. */
export const TARGETS = ["server", "function"] as const;

/** A gateway, a server and a Lambda that checks signatures, for one file's tests. */
export function useBench(options: GatewayOptions = {}) {
  const gateway = useGateway(options);
  const origin = useOrigin();
  const lambda = useServer(() => startLambda({ authorization: { iam: IAM } }));
  let routes = 0;

  beforeEach(async () => {
    await origin.restore();
    await lambda.setMode("ok");
    lambda.invocations.length = 0;
  });

  const upstream = () => ({ nodes: { [origin.node]: 1 } });
  const onLambda = (path = "") => ({
    "aws-lambda": { function_uri: lambda.namedUrl + path, authorization: { iam: IAM }, timeout: 30_000 },
  });

  return {
    gateway,
    origin,
    lambda,
    upstream,
    onLambda,
    /** What has reached the target in this test. */
    reached: (target) => (target === "server" ? origin.requests : lambda.invocations),
    /** Stores a route for a new path and all below it, and returns that path. Without its slash, it is the route's id. */
    async route(plugins, target = "server", fields = {}) {
      const path = `/r${++routes}`;
      const aim = target === "server" ? { plugins, upstream: upstream() } : { plugins: { ...plugins, ...onLambda() } };
      await gateway.put(`routes${path}`, { uris: [path, `${path}/*`], ...aim, ...fields });
      return path;
    },
    /** The reply, read, with its body parsed if it is JSON. */
    async call(path, init = {}) {
      const response = await gateway.fetch(path, init);
      const text = await response.text();
      const isJson = text !== "" && response.headers.get("content-type")?.includes("json");
      return {
        status: response.status,
        headers: Object.fromEntries(response.headers),
        body: isJson ? JSON.parse(text) : text,
      };
    },
    /** Why the Admin API refuses these plugins on a route, or on a consumer. */
    async objection(plugins, holder = "route") {
      const { status, body } = await (holder === "route"
        ? gateway.admin("PUT", "routes/refused", { uri: "/refused", plugins })
        : gateway.admin("PUT", "consumers/refused", { username: "refused", plugins }));
      return status === 400 ? body.error_msg : `accepted with ${status}`;
    },
  };
}

export const repeat = (times, action) => Array.from({ length: times }, (_, index) => action(index));

export async function inTurn(times, action) {
  const results = [];
  for (let index = 0; index < times; index++) results.push(await action(index));
  return results;
}

export const statusesOf = (replies) => replies.map(({ status }) => status);

/** The gateway's JSON log lines for one kind of event. */
export const logged = (gateway, event) =>
  gateway.logs.filter((line) => line.includes(`"event":"${event}"`)).map((line) => JSON.parse(line));
