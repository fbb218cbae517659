import { compileTemplate, GatewayError, type RequestView } from "../index.ts";
import { percentDecode } from "./index.ts";
import { splitOrigin } from "./uri-template.ts";

/** Throws unless `location`, made from the template, leads where the template's own text says. */
export type SiteCheck = (location: string, request: RequestView, captures?: readonly (string | undefined)[]) => void;

const SCHEME = /^[a-z][a-z0-9+.-]*:/i;
const ORIGIN = /^(?:[a-z][a-z0-9+.-]*:)?\/\/[^/\\?#]+/i;
/** Browsers resolve an address against this scheme as they do against http, yet no Location leads to it. */
const NOWHERE = "ws://same-site.invalid";

function refuseUnless(isKept: boolean): void {
  if (!isKept) throw new GatewayError(400, "the redirect would lead to another site");
}

/** With no site in the template, the address stays relative, or names the request's host or a default's. */
function staysHere(template: string): SiteCheck {
  const defaults = template.match(/(?<=\?\?\s*)\w+:\/\/[^\s/?#}]+/g)?.map((site) => URL.parse(site)?.origin) ?? [];
  return (location, { original: { host } }) => {
    const url = URL.parse(location, NOWHERE);
    const isOwn = url !== null && /^https?:$/.test(url.protocol) && url.hostname === host;
    refuseUnless(url !== null && (url.origin === NOWHERE || isOwn || defaults.includes(url.origin)));
  };
}

/** Values may fill in the part of a host that is left to them, and may neither end that host nor continue it. */
function staysAt(origin: string): SiteCheck {
  const expected = compileTemplate(origin);
  const leavesEndOpen = /\$\w+$|\}$/.test(origin);
  return (location, request, captures) => {
    const site = ORIGIN.exec(location)?.[0] ?? "";
    const meant = expected.render(request, captures);
    const isSame = percentDecode(site) === percentDecode((leavesEndOpen && ORIGIN.exec(meant)?.[0]) || meant);
    refuseUnless(isSame && site !== "" && URL.canParse(site, NOWHERE) && site.includes("@") === origin.includes("@"));
  };
}

export function compileSiteCheck(template: string): SiteCheck | undefined {
  const [origin] = splitOrigin(template);
  // As in `mailto:` or an app's own scheme, which name no site.
  if (SCHEME.test(template) && !/^(?:https?|wss?|ftp):/i.test(template)) return undefined;
  if (origin !== "") return staysAt(origin);
  return SCHEME.test(template) ? undefined : staysHere(template);
}
