import { splitQuery, withQuery } from "../../http/target.ts";
import { compileTemplate } from "../../routing/template.ts";
import type { RequestFacts } from "../../routing/variables.ts";
import { compileRegex } from "../../support/regex.ts";
import { spansOf } from "./path-spans.ts";
import { compileUriTemplate, escapeInQuery } from "./uri-template.ts";

export interface NewUri {
  uri: string;
  /** The client's query is in `uri` already. */
  carriesQuery: boolean;
  /** Decoded. */
  captures?: readonly (string | undefined)[];
}

/** Gives undefined when its pattern does not match. */
export type UriRule = (facts: RequestFacts) => NewUri | undefined;

export function templateRule(text: string): UriRule {
  const { render, carriesQuery } = compileUriTemplate(text);
  return (facts) => ({ uri: render(facts), carriesQuery });
}

/** Replaces the first match. The pattern sees decoded text, and what it captures or leaves keeps its escapes. */
export function patternRule(pattern: string, replacement: string): UriRule {
  const plain = compileRegex(pattern);
  // Asking for the groups' positions slows a match, and most paths hold no escape.
  let positioned: RegExp | undefined;
  const { render, carriesQuery } = compileUriTemplate(replacement);
  return (facts) => {
    const subject = spansOf(facts.target.escaped);
    if (!subject.isVerbatim) positioned ??= compileRegex(pattern, "d");
    const match = (subject.isVerbatim ? plain : positioned)?.exec(subject.decoded);
    if (!match) return undefined;
    const escaped = match.indices?.map((span) => span && subject.escaped(span[0], span[1])) ?? match;
    const [path, query] = splitQuery(render(facts, { decoded: match, escaped }));
    const whole = subject.escaped(0, match.index) + path + subject.escaped(match.index + match[0].length);
    return { uri: withQuery(whole, query), carriesQuery, captures: match };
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
