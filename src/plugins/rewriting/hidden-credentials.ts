import type { RequestContext } from "../../pipeline/context.ts";

/**
 * The request as a template may read it. A global rule, or a plugin of a higher priority, runs before the
 * authentication that hides a credential, and must not copy it. It may still fill `header`, if credentials are read there.
 */
export function withoutHiddenCredentials(context: RequestContext, header?: string): RequestContext {
  const { compiled, plan } = context;
  if (compiled.global.hides.length === 0 && !plan?.chain.hides.length) return context;
  const sources = [...compiled.global.hides, ...(plan?.chain.hides ?? [])].filter(
    (source) => !context.state.has(source),
  );
  if (sources.length === 0 || (header !== undefined && sources.some((source) => source.header === header)))
    return context;
  const variant = context.variant();
  for (const source of sources) source.remove(variant);
  return variant;
}
