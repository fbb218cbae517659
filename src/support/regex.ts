/** PCRE forms that JavaScript accepts but reads as something else. */
const MISREAD = /\\[AZzhHQRKGe]|\\[px]\{|\[:[a-z]+:\]/;

/** Compiles a user's pattern, written as for APISIX. Throws a SyntaxError that says what is wrong. */
export function compileRegex(pattern: string, flags = ""): RegExp {
  const [prefix = "", inlineFlags = ""] = /^\(\?([ims]+)\)/.exec(pattern) ?? [];
  const source = pattern.slice(prefix.length).replaceAll("(?P<", "(?<");
  const misread = MISREAD.exec(source.replaceAll("\\\\", ""));
  if (misread) throw new SyntaxError(`${misread[0]} is PCRE syntax that JavaScript regular expressions lack`);
  return new RegExp(source, [...new Set(flags + inlineFlags)].join(""));
}
