// The real Worker inside a user's own, which hands it a body that was made in JavaScript.
import gateway from "../../src/index.ts";

export { ConfigStore, RateLimiter, UpstreamHealth } from "../../src/index.ts";

export default {
  fetch(request, env, context) {
    if (!request.headers.has("x-wrap")) return gateway.fetch(request, env, context);
    const body = request.body.pipeThrough(new TransformStream({ transform: (chunk, out) => out.enqueue(chunk) }));
    return gateway.fetch(new Request(request, { body }), env, context);
  },
};
