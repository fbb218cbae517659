// The real Worker, with a `fetch` that keeps the rules of a deployed one on the free plan.
import { AsyncLocalStorage } from "node:async_hooks";
import gateway from "../../src/index.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/index.ts";

const PENDING_CONNECTIONS = 6;
const SUBREQUESTS = 50;

const invocations = new AsyncLocalStorage();
const localFetch = globalThis.fetch;

globalThis.fetch = async (url, init) => {
  if (/^[\d.]+$|:/.test(new URL(url).hostname)) return new Response("error code: 1003", { status: 403 });
  const invocation = invocations.getStore();
  if (!invocation) return localFetch(url, init);
  if (++invocation.made > SUBREQUESTS) throw new Error("Too many subrequests.");
  while (invocation.pending >= PENDING_CONNECTIONS) {
    invocation.queued++;
    await scheduler.wait(10);
  }
  invocation.pending++;
  try {
    return await localFetch(url, init);
  } catch (error) {
    if (init?.signal?.aborted) throw error;
    // Deployed, an origin that cannot be reached arrives as Cloudflare's own page.
    return new Response(`${url} is down`, { status: 521, headers: { server: "cloudflare" } });
  } finally {
    invocation.pending--;
  }
};

export default {
  async fetch(request, env, context) {
    const invocation = { made: 0, pending: 0, queued: 0 };
    const response = await invocations.run(invocation, () => gateway.fetch(request, env, context));
    const counted = new Response(response.body, response);
    counted.headers.set("x-fetches", JSON.stringify(invocation));
    return counted;
  },
};
