// The real Worker, whose fetch fails as Cloudflare's does once a request has used the subrequests that it names.
import gateway from "../../../src/index.ts";

export * from "../../../src/index.ts";

const realFetch = globalThis.fetch;
let allowance = Number.POSITIVE_INFINITY;

globalThis.fetch = (...args) =>
  allowance-- > 0 ? realFetch(...args) : Promise.reject(new Error("Too many subrequests by single Worker invocation."));

export default {
  fetch(request, env, context) {
    allowance = Number(request.headers.get("x-subrequests") ?? Number.POSITIVE_INFINITY);
    return gateway.fetch(request, env, context);
  },
};
