import * as z from "zod";
import type { Reply } from "../../http/reply.ts";
import type { Consumer } from "../../pipeline/consumers.ts";
import type { RequestContext } from "../../pipeline/context.ts";
import { bare } from "../../pipeline/credential-places.ts";
import type { BuiltinPhases, CredentialSource } from "../../pipeline/registry.ts";
import { logProblem } from "../../support/log.ts";
import { refusal } from "../refusal.ts";

export function authenticationFields(defaultRealm: string) {
  return {
    hide_credentials: z.boolean().default(false),
    realm: z
      .string()
      .regex(/^[ !#-[\]-~]{1,128}$/, "expected 1 to 128 ASCII characters, without quotes or backslashes")
      .default(defaultRealm),
    anonymous_consumer: z.string().min(1).optional(),
  };
}

type CommonConfig = z.output<z.ZodObject<ReturnType<typeof authenticationFields>>>;

/** The caller, or what to tell one who is refused. */
export type Verdict = Consumer | string;

interface Method {
  /** As WWW-Authenticate names it. */
  scheme: string;
  /** The first that holds a credential is the only one read. */
  sources: readonly CredentialSource[];
  missingMessage: string;
  verify(presented: string, context: RequestContext): Verdict | Promise<Verdict>;
}

/** What the authentication plugins share: finding the credential, hiding it, the anonymous consumer and the 401. */
export function authenticate(config: CommonConfig, { scheme, sources, missingMessage, verify }: Method): BuiltinPhases {
  const { hide_credentials: hides, anonymous_consumer: anonymousName } = config;

  function challenge(message: string): Reply {
    const reply = refusal(401, message);
    reply.headers.set("www-authenticate", `${scheme} realm="${config.realm}"`);
    return reply;
  }

  function admit(context: RequestContext, consumer: Consumer, used: readonly CredentialSource[]): undefined {
    if (hides) {
      for (const source of used) source.remove(context);
      // What is left in these places is no credential, and templates may read it.
      for (const source of sources) context.state.set(source, true);
    }
    context.identify(consumer);
  }

  function fail(context: RequestContext, message: string): Reply | undefined {
    if (anonymousName === undefined) return challenge(message);
    const anonymous = context.compiled.consumers.named(anonymousName);
    if (anonymous) return admit(context, anonymous, sources);
    logProblem("request_failed", { route: context.routeId, cause: `anonymous consumer ${anonymousName} is missing` });
    return challenge("Invalid user authorization");
  }

  function conclude(
    context: RequestContext,
    verdict: Verdict,
    source: CredentialSource,
    presented: string,
  ): Reply | undefined {
    if (typeof verdict === "string") return fail(context, verdict);
    // Another value in a place that was not read may be meant for the node. A second copy is not.
    const used = hides ? sources.filter((other) => other === source || other.holds(context, bare(presented))) : [];
    return admit(context, verdict, used);
  }

  return {
    hides: hides ? sources : [],
    rewrite(context): Reply | undefined | Promise<Reply | undefined> {
      for (const source of sources) {
        const presented = source.read(context);
        if (!presented) continue;
        const verdict = verify(presented, context);
        return verdict instanceof Promise
          ? verdict.then((settled) => conclude(context, settled, source, presented))
          : conclude(context, verdict, source, presented);
      }
      return fail(context, missingMessage);
    },
  };
}
