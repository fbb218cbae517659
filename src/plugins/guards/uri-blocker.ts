import * as z from "zod";
import { emptyReply, errorReply, percentDecode, withQuery } from "../../plugin-api/helpers/index.ts";
import { compileRegex, definePlugin, type Exchange, fields } from "../../plugin-api/index.ts";

/** The query as it was sent, and as a node may read it: decoded once or twice, with `+` as a space or not. */
function readingsOf(query: string): Set<string> {
  const once = [query, query.replaceAll("+", " ")].map(percentDecode);
  return new Set([query, ...once, ...once.map(percentDecode)]);
}

function targetsOf({ original, otherPaths }: Exchange): string[] {
  const queries = [...readingsOf(original.query)];
  return [original.decodedPath, ...otherPaths].flatMap((path) => queries.map((query) => withQuery(path, query)));
}

export const uriBlocker = definePlugin({
  name: "uri-blocker",
  priority: 2900,
  schema: z.object({
    block_rules: z.array(fields.regex.min(1).max(4096)),
    case_insensitive: z.boolean().default(false),
    rejected_code: fields.status.default(403),
    rejected_msg: z.string().min(1).optional(),
  }),
  review: ({ block_rules: rules }) =>
    rules.length === 0 ? [{ path: ["block_rules"], message: "is empty, so nothing is blocked" }] : [],
  create({ block_rules, case_insensitive, rejected_code: status, rejected_msg: message }) {
    // With `s`, an escaped line break cannot split what a rule's `.*` would span.
    const rules = block_rules.map((rule) => compileRegex(rule, case_insensitive ? "is" : "s"));
    const isBlocked = (target: string) => rules.some((rule) => rule.test(target));
    return {
      rewrite(exchange) {
        if (!targetsOf(exchange).some(isBlocked)) return undefined;
        return message === undefined ? emptyReply(status) : errorReply(status, message);
      },
    };
  },
});
