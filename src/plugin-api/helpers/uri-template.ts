import { compileTemplate, type RequestView } from "../index.ts";
import { withQuery } from "./index.ts";
import { spansOf } from "./path-spans.ts";

/** A `?` or `/` inside `${name ?? default}` divides nothing. */
const ORIGIN = /^(?:(?:\$\{[^}]*\}|[\w$+.-])+:)?\/\/(?:\$\{[^}]*\}|[^/?#])*/;
const PATH_AND_QUERY = /^((?:\$\{[^}]*\}|[^?])*)(?:\?(.*))?$/s;
const PIECE = /\$\{[^}]*\}|\$\w+|./gs;
const NAMES_QUERY = /(?<!\\)\$\{?\s*(?:args|query_string)\b/;
const NAMES_REQUEST_URI = /(?<!\\)\$\{?\s*(?:real_)?request_uri\b/;

/**
 * Divides a template after its scheme and host. Values that follow a whole host belong to the path, as in
 * `https://a.test$1` and `https://$host$uri`. One that follows `//`, `.`, `-` or `:` is part of the host or port.
 */
export function splitOrigin(text: string): [origin: string, rest: string] {
  const pieces: string[] = ORIGIN.exec(text)?.[0].match(PIECE) ?? [];
  while ((pieces.at(-1)?.length ?? 0) > 1 && !/^[/.:-]$/.test(pieces.at(-2) ?? "")) pieces.pop();
  const origin = pieces.join("");
  return [origin, text.slice(origin.length)];
}

const escaping = (unsafe: RegExp) => (text: string) =>
  text.replace(unsafe, (run) => encodeURIComponent(run.toWellFormed()));

const escapeInOrigin = escaping(/[^\w.:[\]~-]+/gu);
export const escapeInPath = escaping(/[^\w!$&'()*+,./:;=@[\]~-]+/gu);
export const escapeInQuery = escaping(/[^\w./~-]+/gu);

const isQuery = (variable: string) => variable === "args" || variable === "query_string";
const isRequestUri = (variable: string) => variable === "request_uri" || variable === "real_request_uri";

/** The query is the present one, so that a credential hidden from the upstream does not return this way. */
const requestUri = ({ original, query }: RequestView) => withQuery(spansOf(original.path).escaped(0), query);

/** Variables that are pieces of the request's own URI keep the client's spelling. */
function asSent(value: string, variable: string, request: RequestView): string | undefined {
  if (variable === "is_args" || isQuery(variable)) return value;
  if (isRequestUri(variable)) return requestUri(request);
  if (variable !== "uri" && !variable.startsWith("uri_param_")) return undefined;
  const spans = spansOf(request.original.path);
  const start = spans.decoded.lastIndexOf(value);
  return start === -1 ? undefined : spans.escaped(start, start + value.length);
}

/** What a pattern's groups matched, as plain text and as it was written. */
export interface Captures {
  decoded: readonly (string | undefined)[];
  escaped: readonly (string | undefined)[];
}

export interface UriTemplate {
  /** It names the client's query itself, which need not be added again. */
  carriesQuery: boolean;
  /** Its own text has a question mark, so whatever follows it stands in the query. */
  endsInQuery: boolean;
  render(request: RequestView, captures?: Captures): string;
}

/** Escapes each value for the part of the URI that it stands in, so that none can reach into another part. */
export function compileUriTemplate(text: string): UriTemplate {
  const [originText, rest] = splitOrigin(text);
  const [, pathText = "", queryText] = PATH_AND_QUERY.exec(rest) ?? [];
  const keepingSpelling = (part: string, escapeValue: (value: string) => string) =>
    compileTemplate(part, (value, variable, request) => asSent(value, variable, request) ?? escapeValue(value));
  const origin = keepingSpelling(originText, escapeInOrigin);
  const path = keepingSpelling(pathText, escapeInPath);
  const query = compileTemplate(queryText ?? "", (value, variable, request) =>
    isQuery(variable) ? value : escapeInQuery(isRequestUri(variable) ? requestUri(request) : value),
  );
  return {
    carriesQuery: NAMES_QUERY.test(text) || NAMES_REQUEST_URI.test(originText + pathText),
    endsInQuery: queryText !== undefined,
    render(request, captures) {
      const start = origin.render(request, captures?.escaped) + path.render(request, captures?.escaped);
      if (queryText === undefined) return start;
      const values = captures?.decoded.map((value) => value && escapeInQuery(value));
      return `${start}${start.includes("?") ? "&" : "?"}${query.render(request, values)}`;
    },
  };
}
