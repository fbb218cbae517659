import { randomUUID } from "node:crypto";
import { errorReport } from "./lambda-stream.ts";
import { type Invocation, json, type Reply, type StandIn, type StandInOptions, startStandIn } from "./stand-in.ts";

export interface OpenWhiskOptions extends StandInOptions {
  /** `user:password` */
  token: string;
  /** By `namespace/action` or `namespace/package/action`. */
  actions: Record<string, (parameters: Record<string, unknown>) => object>;
}

const ACTION_PATH = /^\/api\/v1\/namespaces\/([^/]+)\/actions\/(.+)$/;

/** OpenWhisk's REST API, for blocking invocations. */
export function startOpenWhisk({ token, actions, ...options }: OpenWhiskOptions): Promise<StandIn> {
  function invoke({ method, path, query, headers, body }: Invocation): Reply {
    if (headers.authorization !== `Basic ${Buffer.from(token).toString("base64")}`)
      return json(401, { error: "The supplied authentication is invalid" });
    const name = decodeURIComponent(ACTION_PATH.exec(path)?.slice(1).join("/") ?? "");
    const action = method === "POST" && Object.hasOwn(actions, name) ? actions[name] : undefined;
    if (!action) return json(404, { error: "The requested resource does not exist." });
    let parameters: Record<string, unknown>;
    try {
      parameters = JSON.parse(body.toString() || "{}");
    } catch {
      return json(400, { error: "The request content was malformed" });
    }

    const activationId = randomUUID().replaceAll("-", "");
    const answer = (success: boolean, result: object) => {
      const record = { activationId, statusCode: success ? 0 : 2, response: { success, result } };
      const wantsResult = new URLSearchParams(query).get("result") === "true";
      return json(success ? 200 : 502, wantsResult ? result : record, { "x-openwhisk-activation-id": activationId });
    };
    try {
      return answer(true, action(parameters));
    } catch (thrown) {
      return answer(false, { error: errorReport(thrown).errorMessage });
    }
  }
  return startStandIn({ name: "openwhisk", ...options }, invoke);
}
