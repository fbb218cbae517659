import { type SigningScope, scopeOf } from "../../config/aws-scope.ts";
import type { IamConfig, LambdaConfig } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import type { NodeReply } from "../../http/reply.ts";
import type { ClientRequest, FunctionOptions } from "../contract.ts";
import type { SharedCredential } from "../credentials/shared-credential.ts";
import { FunctionEndpoint, type Message } from "../endpoint.ts";
import { type AwsKeys, configuredKeys, signMessage } from "./signing.ts";
import { assumedRole } from "./sts.ts";

interface SignedCall {
  request: ClientRequest;
  body: Uint8Array | null;
  amazonHeaders?: Record<string, string>;
}

/** An AWS endpoint whose calls are signed, with the configured keys or those of a role. */
export class SignedEndpoint extends FunctionEndpoint {
  readonly #iam: IamConfig;
  readonly #scope: SigningScope;
  readonly #role: SharedCredential<AwsKeys> | undefined;

  constructor(uri: string, config: LambdaConfig, iam: IamConfig, env: Bindings) {
    super(uri, config, env);
    this.#iam = iam;
    this.#scope = scopeOf(config);
    this.#role = iam.role_arn === undefined ? undefined : assumedRole(iam, this.#scope.region, env);
  }

  async sendSigned(message: Message, options: FunctionOptions, call: SignedCall): Promise<NodeReply> {
    const { request, body, amazonHeaders } = call;
    const role = this.#role;
    const keys = role ? await role.get(this.timeoutsFor(options).read, request) : configuredKeys(this.#iam);
    await signMessage(message, { origin: this.url.origin, body, keys, scope: this.#scope, amazonHeaders });
    const reply = await this.send(message, options);
    // The header tells AWS's refusal, as of a session that was revoked, from the function's own.
    if (reply.status === 403 && reply.headers.has("x-amzn-errortype")) role?.doubt(keys);
    return reply;
  }
}
