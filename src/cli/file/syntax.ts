import type { ErrorCode, YAMLError } from "yaml";

const QUOTE_IT = "put the text in quotes";

/** The parser's own messages can quote the file, and so a credential. */
const CAUSES: Partial<Record<ErrorCode, string>> = {
  BAD_ALIAS: `an anchor or alias has no proper name; if & or * starts a text, ${QUOTE_IT}`,
  BAD_DQ_ESCAPE: "a backslash starts no known escape; write \\\\ for a backslash",
  BAD_INDENT: "the indentation is wrong, or a bracket is not closed",
  BAD_SCALAR_START: `a value starts with a reserved character; ${QUOTE_IT}`,
  BLOCK_AS_IMPLICIT_KEY: `the indentation is wrong, or a value holds ": "; if so, ${QUOTE_IT}`,
  DUPLICATE_KEY: "this key is there twice",
  MISSING_CHAR: "a quote, bracket, comma, colon or dash is missing",
  MULTILINE_IMPLICIT_KEY: 'a key lacks its ": ", or the indentation is wrong',
  MULTIPLE_DOCS: "a second document starts here; a file holds one",
  TAB_AS_INDENT: "YAML is indented with spaces, and this is a tab",
  TAG_RESOLVE_FAILED: `tags are not supported; if ! starts a text, ${QUOTE_IT}`,
  UNEXPECTED_TOKEN: "something is out of place; check the indentation, brackets and commas",
};

export function describeSyntaxError({ code, pos }: YAMLError, text: string, format: string): string {
  const isAtEnd = text.slice(pos[1]).trim() === "";
  const cause = CAUSES[code] ?? code.toLowerCase().replaceAll("_", " ");
  return `not valid ${format}: ${cause}${isAtEnd ? ". Is the file cut off?" : ""}`;
}

/** Lines that tools and word processors leave behind. They explain a failure better than the parser can. */
const MISHAPS: [RegExp, string][] = [
  [/^<{7} /m, "a merge conflict is not resolved"],
  [/^```/m, "remove the Markdown code fence"],
  [/^[ -]*(?:[\w-]+:)?[^\S \t\n]/m, "this line holds a no-break or other special space; use plain spaces"],
  [/^[ \t]*\/[/*]/m, "a comment starts with # in YAML, and JSON has none"],
];

export function findMishap(text: string): { offset: number; message: string } | undefined {
  const [first] = MISHAPS.filter(([pattern]) => pattern.test(text));
  return first && { offset: text.search(first[0]), message: first[1] };
}
