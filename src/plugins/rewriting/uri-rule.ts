import { countGroups, type Path, splitQuery, withQuery } from "../../plugin-api/helpers/index.ts";
import { spansOf } from "../../plugin-api/helpers/path-spans.ts";
import { compileUriTemplate, escapeInQuery } from "../../plugin-api/helpers/uri-template.ts";
import { compileRegex, compileTemplate, type RequestView } from "../../plugin-api/index.ts";

export interface NewUri {
  uri: string;
  /** The client's query is in `uri` already. */
  carriesQuery: boolean;
  /** Decoded. */
  captures?: readonly (string | undefined)[];
}

/** Gives undefined when its pattern does not match. */
export type UriRule = (request: RequestView) => NewUri | undefined;

/** `regex_uri` is a list in which each pattern is followed by the template that replaces it. */
export const regexUriPatterns = {
  isAt: ([field, index]: Path) => field === "regex_uri" && Number(index) % 2 === 0,
  groups: ({ regex_uri: texts }: { regex_uri?: readonly string[] | undefined }) =>
    texts && Math.max(...texts.filter((_text, index) => index % 2 === 0).map(countGroups)),
};

export function templateRule(text: string): UriRule {
  const { render, carriesQuery } = compileUriTemplate(text);
  return (request) => ({ uri: render(request), carriesQuery });
}

/** Replaces the first match. The pattern sees decoded text, and what it captures or leaves keeps its escapes. */
export function patternRule(pattern: string, replacement: string): UriRule {
  const plain = compileRegex(pattern);
  // Asking for the groups' positions slows a match, and most paths hold no escape, such as a line break's.
  let positioned: RegExp | undefined;
  const { render, carriesQuery, endsInQuery } = compileUriTemplate(replacement);
  return (request) => {
    const subject = spansOf(request.original.path);
    if (!subject.isVerbatim) positioned ??= compileRegex(pattern, "ds");
    const match = (subject.isVerbatim ? plain : positioned)?.exec(subject.decoded);
    if (!match) return undefined;
    const escaped = match.indices?.map((span) => span && subject.escaped(span[0], span[1])) ?? match;
    const start = subject.escaped(0, match.index) + render(request, { decoded: match, escaped });
    const end = match.index + match[0].length;
    if (endsInQuery) return { uri: start + escapeInQuery(subject.decoded.slice(end)), carriesQuery, captures: match };
    const [path, query] = splitQuery(start);
    return { uri: withQuery(path + subject.escaped(end), query), carriesQuery, captures: match };
  };
}

/** Replaces the first match in the path and query as they were written. Captures go in as they are. */
export function rawPatternRule(pattern: string, replacement: string): UriRule {
  const expression = compileRegex(pattern);
  const template = compileTemplate(replacement, escapeInQuery);
  return (request) => {
    const subject = withQuery(request.original.path, request.query);
    const match = expression.exec(subject);
    if (!match) return undefined;
    const uri =
      subject.slice(0, match.index) + template.render(request, match) + subject.slice(match.index + match[0].length);
    return { uri, carriesQuery: true, captures: match };
  };
}
