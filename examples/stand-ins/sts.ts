import { randomBytes, randomUUID } from "node:crypto";
import { AWS_AUDIENCE, type Identity } from "./identity.ts";
import { type IamCredentials, signatureProblem } from "./sigv4.ts";
import { type Invocation, type Reply, type StandIn, type StandInOptions, startStandIn } from "./stand-in.ts";

export interface StsOptions extends StandInOptions {
  /** The keys that may call AssumeRole, and the external id that they must give. */
  user?: IamCredentials & { external_id?: string };
  /** The identity that may call AssumeRoleWithWebIdentity. */
  identity?: Pick<Identity, "accepts">;
}

export interface StsStandIn extends StandIn {
  /** The temporary keys with this id, while they are valid. */
  sessionOf(accessKey: string): IamCredentials | undefined;
  revokeSessions(): void;
  /** Seconds, for sessions from now on. */
  setExpiresIn(seconds: number): void;
}

const NAMESPACE = "https://sts.amazonaws.com/doc/2011-06-15/";

/** STS, for the two ways to assume a role. Any role exists. */
export async function startSts(options: StsOptions = {}): Promise<StsStandIn> {
  const { user, identity } = options;
  const sessions = new Map<string, IamCredentials & { expiresAt: number }>();
  let expiresIn = 3600;

  async function checkKeys(invocation: Invocation, form: URLSearchParams): Promise<Reply | undefined> {
    const problem = user ? await signatureProblem(invocation, { ...user, service: "sts" }) : "No keys are known";
    if (problem) return refusal(403, "SignatureDoesNotMatch", problem);
    const isExpected = user?.external_id === undefined || form.get("ExternalId") === user.external_id;
    return isExpected ? undefined : refusal(403, "AccessDenied", "The external id is missing or wrong");
  }

  async function checkToken(form: URLSearchParams): Promise<Reply | undefined> {
    const isTrusted = await identity?.accepts(form.get("WebIdentityToken") ?? "", AWS_AUDIENCE);
    return isTrusted ? undefined : refusal(400, "InvalidIdentityToken", "The token is not trusted");
  }

  function openSession(action: string): Reply {
    const session = {
      accesskey: `ASIA${randomBytes(8).toString("hex").toUpperCase()}`,
      secretkey: randomBytes(30).toString("base64"),
      session_token: randomBytes(700).toString("base64"),
      expiresAt: Date.now() + expiresIn * 1000,
    };
    sessions.set(session.accesskey, session);
    const credentials = elements({
      AccessKeyId: session.accesskey,
      SecretAccessKey: session.secretkey,
      SessionToken: session.session_token,
      Expiration: new Date(session.expiresAt).toISOString(),
    });
    return xml(200, `${action}Response`, { [`${action}Result`]: elements({ Credentials: credentials }) });
  }

  async function assumeRole(invocation: Invocation): Promise<Reply> {
    const form = new URLSearchParams(invocation.body.toString());
    const action = form.get("Action");
    if (form.get("Version") !== "2011-06-15" || (action !== "AssumeRole" && action !== "AssumeRoleWithWebIdentity"))
      return refusal(400, "InvalidAction", "Unknown action or version");
    if (!form.get("RoleArn") || !/^[\w+=,.@-]{2,64}$/.test(form.get("RoleSessionName") ?? ""))
      return refusal(400, "ValidationError", "RoleArn or RoleSessionName is missing or malformed");
    return (await (action === "AssumeRole" ? checkKeys(invocation, form) : checkToken(form))) ?? openSession(action);
  }

  return {
    ...(await startStandIn({ name: "sts", ...options }, assumeRole)),
    sessionOf(accessKey) {
      const session = sessions.get(accessKey);
      return session && Date.now() < session.expiresAt ? session : undefined;
    },
    revokeSessions: () => sessions.clear(),
    setExpiresIn(seconds) {
      expiresIn = seconds;
    },
  };
}

const elements = (children: Record<string, string>) =>
  Object.entries(children)
    .map(([name, content]) => `<${name}>${content}</${name}>`)
    .join("\n");

function xml(status: number, root: string, children: Record<string, string>): Reply {
  const RequestId = randomUUID();
  const trace = status === 200 ? elements({ ResponseMetadata: elements({ RequestId }) }) : elements({ RequestId });
  const body = `<${root} xmlns="${NAMESPACE}">\n${elements(children)}\n${trace}\n</${root}>\n`;
  return { status, headers: { "content-type": "text/xml", "x-amzn-requestid": RequestId }, body };
}

const refusal = (status: number, Code: string, Message: string) =>
  xml(status, "ErrorResponse", { Error: elements({ Type: "Sender", Code, Message }) });
