import type { Exchange, HeaderList, OutgoingResponse } from "../../../plugin-api/index.ts";
import { compileClaimSchema } from "./claim-schema.ts";
import { claimAt, forbidden, unauthorized } from "./claims.ts";
import type { Claims, Config } from "./schema.ts";

export const TOKEN_HEADERS = ["x-access-token", "x-userinfo", "x-id-token", "x-raw-id-token", "x-refresh-token"];

/** A caller whom the provider has vouched for. */
export interface Identity {
  /** What `claims_to_headers` and `consumer_claim` read. */
  claims: Claims;
  /** What `claim_schema` is applied to. */
  forSchema: Claims;
  user?: Claims | undefined;
  idClaims?: Claims | undefined;
  accessToken?: string | undefined;
  idToken?: string | undefined;
  refreshToken?: string | undefined;
}

export type Refusal = OutgoingResponse | undefined;
export type Admit = (exchange: Exchange, identity: Identity) => Refusal;

/** Whatever a header would refuse, trim or confuse. Percent signs go too, so that no two claims give the same text. */
const UNSAFE = /[^ -$&-~]+|^ +| $/gu;

const escaped = (value: unknown) =>
  (typeof value === "string" ? value : JSON.stringify(value)).replace(UNSAFE, (run) =>
    encodeURIComponent(run.toWellFormed()),
  );

const headerTextOf = (value: unknown): string =>
  Array.isArray(value) ? value.map((item) => escaped(item).replaceAll(",", "%2C")).join(",") : escaped(value);

const encoded = (claims: Claims | undefined) => claims && Buffer.from(JSON.stringify(claims)).toString("base64");

function tellUpstream(config: Config, identity: Identity, headers: HeaderList): void {
  const set = (name: string, value: string | false | undefined) => value && headers.set(name, value);
  const accessToken = config.set_access_token_header && identity.accessToken;
  if (config.access_token_in_authorization_header) set("authorization", accessToken && `Bearer ${accessToken}`);
  else set("x-access-token", accessToken);
  set("x-userinfo", config.set_userinfo_header && encoded(identity.user));
  set("x-id-token", config.set_id_token_header && encoded(identity.idClaims));
  set("x-raw-id-token", config.set_raw_id_token_header && identity.idToken);
  set("x-refresh-token", config.set_refresh_token_header && identity.refreshToken);
  for (const [claim, header] of Object.entries(config.claims_to_headers))
    set(header, headerTextOf(claimAt(identity.claims, claim) ?? ""));
}

/** A caller who is no consumer would escape every consumer's limits, so is refused unless one stands in. */
function identifyConsumer(
  { consumer_claim: claim, anonymous_consumer: standIn }: Config,
  exchange: Exchange,
  claims: Claims,
): boolean {
  if (claim === undefined) return true;
  const name = claimAt(claims, claim);
  if ((typeof name === "string" || Number.isSafeInteger(name)) && exchange.identify(String(name))) return true;
  return standIn !== undefined && exchange.identify(standIn);
}

/** The last step for tokens and sessions alike: the claims' schema, the consumer, and the upstream's headers. */
export function compileAdmission(config: Config): Admit {
  const objectionTo = config.claim_schema && compileClaimSchema(config.claim_schema);
  return (exchange, identity) => {
    const objection = objectionTo?.(identity.forSchema);
    if (objection) return unauthorized(config, objection);
    if (!identifyConsumer(config, exchange, identity.claims)) return forbidden("no consumer matches this caller");
    exchange.isPersonal = true;
    tellUpstream(config, identity, exchange.headers);
    return undefined;
  };
}
