import { splitQuery, withQuery } from "../../http/target.ts";
import { spansOf } from "../../plugin-api/helpers/path-spans.ts";
import { compileUriTemplate, escapeInQuery } from "../../plugin-api/helpers/uri-template.ts";
import { compileTemplate } from "../../routing/template.ts";
import type { RequestFacts } from "../../routing/variables.ts";
import type { Path } from "../../support/json.ts";
import { compileRegex, countGroups } from "../../support/regex.ts";

export interface NewUri {
  uri: string;
  /** The client's query is in `uri` already. */
  carriesQuery: boolean;
  /** Decoded. */
  captures?: readonly (string | undefined)[];
}

/** Gives undefined when its pattern does not match. */
export type UriRule = (facts: RequestFacts) => NewUri | undefined;

/** `regex_uri` is a list in which each pattern is followed by the template that replaces it. */
export const regexUriPatterns = {
  isAt: ([field, index]: Path) => field === "regex_uri" && Number(index) % 2 === 0,
  groups: ({ regex_uri: texts }: { regex_uri?: readonly string[] | undefined }) =>
    texts && Math.max(...texts.filter((_text, index) => index % 2 === 0).map(countGroups)),
};

export function templateRule(text: string): UriRule {
  const { render, carriesQuery } = compileUriTemplate(text);
  return (facts) => ({ uri: render(facts), carriesQuery });
}

/** Replaces the first match. The pattern sees decoded text, and what it captures or leaves keeps its escapes. */
export function patternRule(pattern: string, replacement: string): UriRule {
  const plain = compileRegex(pattern);
  // Asking for the groups' positions slows a match, and most paths hold no escape, such as a line break's.
  let positioned: RegExp | undefined;
  const { render, carriesQuery, endsInQuery } = compileUriTemplate(replacement);
  return (facts) => {
    const subject = spansOf(facts.target.escaped);
    if (!subject.isVerbatim) positioned ??= compileRegex(pattern, "ds");
    const match = (subject.isVerbatim ? plain : positioned)?.exec(subject.decoded);
    if (!match) return undefined;
    const escaped = match.indices?.map((span) => span && subject.escaped(span[0], span[1])) ?? match;
    const start = subject.escaped(0, match.index) + render(facts, { decoded: match, escaped });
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
  return (facts) => {
    const subject = withQuery(facts.target.escaped, facts.query);
    const match = expression.exec(subject);
    if (!match) return undefined;
    const uri =
      subject.slice(0, match.index) + template.render(facts, match) + subject.slice(match.index + match[0].length);
    return { uri, carriesQuery: true, captures: match };
  };
}
