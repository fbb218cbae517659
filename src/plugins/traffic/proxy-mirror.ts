import * as z from "zod";
import { describeError, escapeUnsafe, isIndirect, logProblem, withQuery } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, hooks } from "../../plugin-api/index.ts";

const LARGEST_BODY = 8 * 1024 * 1024;
/** In milliseconds. Together they stay within the 30 s that the runtime allows after a reply. */
const WAIT_FOR_BODY = 5000;
const TIMEOUT = 20_000;
/** For each configuration and isolate, so that a mirror that hangs cannot pile up requests. */
const MOST_UNDER_WAY = 256;
const QUIET_TIME = 10_000;

const isOrigin = (text: string) => /^https?:\/\/[^/?#@\\\s]+$/.test(text) && URL.canParse(text);

const schema = z.object({
  host: z
    .string()
    .refine(
      (text) => isIndirect(text) || isOrigin(text),
      "expected http:// or https:// and a host, with no path; gRPC is not supported",
    ),
  path: z
    .string()
    .regex(/^\/[^?&#]+$/, "expected a path that starts with /, with no query")
    .optional(),
  path_concat_mode: z.enum(["replace", "prefix"]).default("replace"),
  sample_ratio: z.number().min(0.00001).max(1).default(1),
});

export const proxyMirror = definePlugin({
  name: "proxy-mirror",
  priority: 1010,
  schema,
  create({ host, path, path_concat_mode: mode, sample_ratio: ratio }) {
    const ownPath = escapeUnsafe(path ?? "");
    const keepsPath = path === undefined || mode === "prefix";
    /** Oldest first. The runtime can drop a request unannounced, so a call also counts as over when its time is. */
    const underWay = new Set<{ until: number }>();
    let quietUntil = 0;

    function report({ routeId }: Exchange, cause: string): void {
      if (Date.now() < quietUntil) return;
      quietUntil = Date.now() + QUIET_TIME;
      logProblem("mirror_failed", { route: routeId, cause });
    }

    async function mirror(exchange: Exchange, replied: Promise<void>): Promise<void> {
      const { method, original } = exchange;
      const url = host + withQuery(keepsPath ? ownPath + original.path : ownPath, original.query);
      const headers = exchange.headers.entries().filter(([name]) => name !== "host" && name !== "content-length");
      const body = await unlessGivenUp(exchange.copyBody(LARGEST_BODY), replied);
      if (!body) throw new Error("the body was too large or unfinished, or memory was short");

      for (const call of underWay) if (call.until > Date.now() || !underWay.delete(call)) break;
      if (underWay.size >= MOST_UNDER_WAY) throw new Error("too many copies are waiting for the mirror");
      const call = { until: Date.now() + TIMEOUT };
      const connection = new AbortController();
      const timer = setTimeout(() => connection.abort(), TIMEOUT);
      underWay.add(call);
      try {
        // Not `callService`, which would end with the client's connection.
        const init = { method, headers, body: body.length > 0 ? body : null, signal: connection.signal };
        const response = await fetch(url, { ...init, redirect: "manual", cache: "no-store" });
        await response.body?.cancel();
      } finally {
        clearTimeout(timer);
        underWay.delete(call);
      }
    }

    return {
      [hooks.send](exchange, next) {
        if (Math.random() >= ratio || exchange.headers.has("sec-websocket-version")) return next();
        const replied = Promise.withResolvers<void>();
        exchange.waitUntil(mirror(exchange, replied.promise).catch((error) => report(exchange, describeError(error))));
        return next().finally(replied.resolve);
      },
    };
  },
});

/** A node that answers early may never take the rest of the body, and the copy is then never whole. */
async function unlessGivenUp(
  copy: Promise<Uint8Array | undefined>,
  replied: Promise<void>,
): Promise<Uint8Array | undefined> {
  const done = new AbortController();
  const givenUp = replied.then(() => scheduler.wait(WAIT_FOR_BODY, { signal: done.signal })).catch(() => {});
  const body = await Promise.race([copy, givenUp]);
  done.abort();
  return body ?? undefined;
}
