import * as z from "zod";
import { logProblem, refusal } from "../../plugin-api/helpers/index.ts";
import {
  type CredentialPlace,
  type Exchange,
  hooks,
  type OutgoingResponse,
  type Phases,
} from "../../plugin-api/index.ts";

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
export type Verdict = { username: string; credentialId?: string | undefined } | string;

interface Method {
  /** As WWW-Authenticate names it. */
  scheme: string;
  /** The first that holds a credential is the only one read. */
  places: readonly CredentialPlace[];
  missingMessage: string;
  verify(presented: string, exchange: Exchange): Verdict | Promise<Verdict>;
}

type Refusal = OutgoingResponse | undefined;

/** What the authentication plugins share: finding the credential, hiding it, the anonymous consumer and the 401. */
export function authenticate(config: CommonConfig, { scheme, places, missingMessage, verify }: Method): Phases {
  const { hide_credentials: hides, anonymous_consumer: anonymousName } = config;

  function challenge(message: string): OutgoingResponse {
    const response = refusal(401, message);
    response.headers.set("www-authenticate", `${scheme} realm="${config.realm}"`);
    return response;
  }

  function fail(exchange: Exchange, message: string): Refusal {
    if (anonymousName === undefined) return challenge(message);
    if (!exchange.identify(anonymousName)) {
      logProblem("request_failed", {
        route: exchange.routeId,
        cause: `anonymous consumer ${anonymousName} is missing`,
      });
      return challenge("Invalid user authorization");
    }
    if (hides) exchange.hideCredential(places);
    return undefined;
  }

  function conclude(exchange: Exchange, verdict: Verdict, presented: string): Refusal {
    if (typeof verdict === "string") return fail(exchange, verdict);
    if (hides) exchange.hideCredential(places, presented);
    exchange.identify(verdict);
    return undefined;
  }

  return {
    [hooks.credentials]: places,
    [hooks.hides]: hides ? places : [],
    rewrite(exchange): Refusal | Promise<Refusal> {
      for (const place of places) {
        const presented = exchange.readCredential(place);
        if (!presented) continue;
        const verdict = verify(presented, exchange);
        return verdict instanceof Promise
          ? verdict.then((settled) => conclude(exchange, settled, presented))
          : conclude(exchange, verdict, presented);
      }
      return fail(exchange, missingMessage);
    },
  };
}
