import { HeaderMap, plainSpelling } from "../http/header-map.ts";
import { escapeUnsafe, percentDecode } from "../http/target.ts";
import type { MaskedRequest } from "../plugin-api/exchange.ts";
import { hooks } from "../plugin-api/index.ts";
import { holds, MASK, Masker, pairsOf, soundsSecret } from "../telemetry/shipping/mask.ts";
import type { RequestContext } from "./context.ts";
import { RequestHeaders } from "./request-headers.ts";
import { type Chain, mayIdentify, type Step } from "./steps.ts";

/** They say who called and how. A client must not be able to blot them out by presenting them as a credential. */
const NEVER_SECRET =
  /^(?:host|accept(?:-.*)?|user-agent|content-(?:type|length)|cf-(?:connecting-ip|ray)|x-(?:real-ip|forwarded-(?:for|proto|host|port)|consumer-username))$/;
/** Shorter cookies and settings are often plain words, which should not vanish from other text. */
const LONG_ENOUGH = 16;

/** A cookie without a name is all value. */
const maskCookies = (header: string) =>
  pairsOf(header, ";")
    .map(([name, value]) => (value === undefined ? MASK : `${name}=${MASK}`))
    .join(";");

const maskSetCookie = (line: string) => line.replace(/^[^;]*/, maskCookies);

/** A body's fields can be many and deep, so each is masked only when it is read. */
function maskFields(value: unknown, masker: Masker, isForm = false): unknown {
  if (typeof value === "string") return masker.text(value);
  if (typeof value !== "object" || value === null) return value;
  const isSecret = (name: string) => (isForm ? masker.isSecretParameter(name) : soundsSecret(name));
  return new Proxy(value, {
    get: (fields, name) => (isSecret(String(name)) ? MASK : maskFields(Reflect.get(fields, name), masker)),
  });
}

const placesOf = (steps: readonly Step[]) =>
  steps.flatMap(({ phases }) => [...(phases[hooks.credentials] ?? []), ...(phases[hooks.hides] ?? [])]);

/** What plugins say of the request's credentials, whether or not they came to run. */
function declarationsOf({ compiled, match, plan }: RequestContext, chain: Chain) {
  const { guards } = compiled;
  const steps = [compiled.global, plan?.chain, chain].flatMap((one) => one?.steps ?? []);
  // What one route passes to its authorization service, such as a tenant's name, may be no secret on another.
  const others = guards?.steps.filter((step) => !plan || mayIdentify(step)) ?? [];
  const places = new Set(placesOf([...steps, ...others]).map((place) => `${place.in} ${plainSpelling(place.name)}`));
  // Without the plugins that could read it, any place may be the one.
  const isUnsure = (!plan && (match !== undefined || !guards?.isComplete)) || steps.some((step) => step.isBroken);
  return {
    secrets: [...new Set(steps)].flatMap((step) => step.secrets),
    isUnsure,
    isPlace: (kind: string, name: string) => places.has(`${kind} ${plainSpelling(name)}`),
  };
}

/** A copy of the request, and of its response's head, that may leave the gateway. */
export function maskedCopyOf(request: RequestContext, chain: Chain): MaskedRequest {
  const { arrival, headers, target, reply, bodyFields } = request;
  const { secrets, isUnsure, isPlace } = declarationsOf(request, chain);
  const isSecretHeader = (name: string) => isPlace("header", name) || soundsSecret(name);
  const holdsSecret = (text: string) => secrets.some((secret) => holds(text, secret));
  const masker = new Masker((kind, name) => (isUnsure && kind === "query") || isPlace(kind, name));

  for (const secret of secrets) if (secret.length >= LONG_ENOUGH) masker.learn(secret);
  masker.learnFromQuery(arrival.target.query);
  const lines = headers.entries();
  for (const name of new Set([...headers.names(), ...headers.decided])) {
    if (name === "cookie" || !isSecretHeader(name)) continue;
    masker.learn(headers.get(name) ?? "");
    // A plugin may have moved the client's value elsewhere.
    if (headers.decided.includes(name)) masker.learn(arrival.original?.headers.get(name) ?? "");
  }
  const hiddenCookies = headers.decided.includes("cookie") ? arrival.original?.headers.get("cookie") : undefined;
  for (const [name, value = ""] of pairsOf(`${hiddenCookies ?? ""};${headers.get("cookie") ?? ""}`, ";"))
    if (value.length >= LONG_ENOUGH || isPlace("cookie", name.trim()) || soundsSecret(name.trim())) masker.learn(value);

  const sent = new HeaderMap();
  for (const [name, value] of lines) {
    const isAdded = headers.decided.includes(name) && (holdsSecret(value) || masker.isKnown(value));
    if (name === "cookie") sent.set(name, maskCookies(value));
    else if (NEVER_SECRET.test(name) && !isPlace("header", name)) sent.set(name, value);
    else if (isAdded || isUnsure || isSecretHeader(name)) sent.append(name, MASK);
    else sent.append(name, masker.text(value));
    if (isAdded && !NEVER_SECRET.test(name)) masker.learn(value);
  }

  const responseHeaders = new HeaderMap();
  for (const [name, value] of reply?.headers.entries() ?? []) {
    if (name === "set-cookie") responseHeaders.append(name, maskSetCookie(value));
    else responseHeaders.append(name, isSecretHeader(name) ? MASK : masker.text(value));
  }

  const decoded = masker.path(target.decoded);
  const escaped = decoded === target.decoded ? target.escaped : escapeUnsafe(decoded);
  const copy = request.variant({
    target: { ...target, decoded, escaped, query: masker.query(target.query) },
    headers: new RequestHeaders(sent),
  });
  const isAddedSecret = (pair: string) =>
    !target.query.includes(pair) &&
    (holdsSecret(percentDecode(pair.slice(pair.indexOf("=") + 1))) || secrets.some((secret) => secret.includes(pair)));
  copy.query = masker.query(request.query, isAddedSecret);
  copy.bodyFields = bodyFields && { ...bodyFields, fields: maskFields(bodyFields.fields, masker, bodyFields.isForm) };
  copy.reply = reply && { status: reply.status, headers: responseHeaders, body: null };
  return Object.assign(copy, { responseHeaders, mask: (text: string) => masker.text(text) });
}
