import { awsError, type Execution, INVOKE_PATH, invoke, type LambdaHandlers } from "./lambda-invoke.ts";
import { type IamCredentials, signatureProblem } from "./sigv4.ts";
import { type EchoOptions, echoAs, type Invocation, type Reply, type StandIn, startStandIn } from "./stand-in.ts";
import type { StsStandIn } from "./sts.ts";

/** The aws-lambda plugin's `authorization`. Each part that is set is required of a caller. */
export interface LambdaAuthorization {
  apikey?: string;
  iam?: IamCredentials;
}

export interface LambdaOptions extends EchoOptions {
  authorization?: LambdaAuthorization;
  /** The functions behind the Invoke API. */
  handlers?: LambdaHandlers;
  /** Keys from here are as good as `authorization.iam`'s. */
  sts?: Pick<StsStandIn, "sessionOf">;
}

export interface LambdaStandIn extends StandIn {
  /** Read for each request: change its fields to rotate a credential. */
  authorization: LambdaAuthorization;
  executions: Execution[];
}

/** Lambda's Invoke API on its own path, and a function URL or API Gateway on every other. */
export async function startLambda(options: LambdaOptions = {}): Promise<LambdaStandIn> {
  const { name = "lambda", respond = echoAs(name), handlers = {}, maxRecorded = Number.POSITIVE_INFINITY } = options;
  const authorization = structuredClone(options.authorization ?? {});
  const executions: Execution[] = [];

  function keysFor({ headers }: Invocation): IamCredentials | undefined {
    const session = options.sts?.sessionOf(/Credential=(\w+)/.exec(headers.authorization ?? "")?.[1] ?? "");
    return authorization.iam && { ...authorization.iam, ...session };
  }

  async function serveUrl(invocation: Invocation): Promise<Reply> {
    const { apikey } = authorization;
    const iam = keysFor(invocation);
    if (apikey !== undefined && invocation.headers["x-api-key"] !== apikey) {
      return awsError(403, "ForbiddenException", "The API key is missing or wrong");
    }
    const problem = iam && (await signatureProblem(invocation, iam));
    return problem ? awsError(403, "InvalidSignatureException", problem) : respond(invocation);
  }

  async function serveInvoke(invocation: Invocation): Promise<Reply> {
    const iam = keysFor(invocation);
    if (!iam) return awsError(403, "AccessDeniedException", "The Invoke API needs IAM, and this stand-in has none");
    const problem = await signatureProblem(invocation, { ...iam, service: "lambda" });
    if (problem) return awsError(403, "InvalidSignatureException", problem);
    if (executions.length >= maxRecorded) executions.shift();
    return invoke(invocation, handlers, executions);
  }

  const standIn = await startStandIn({ ...options, name }, (invocation) =>
    INVOKE_PATH.test(invocation.path) ? serveInvoke(invocation) : serveUrl(invocation),
  );
  return { ...standIn, authorization, executions };
}
