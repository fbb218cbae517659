export default {
  fetch: (request: Request, env: { ORIGIN: string }) => fetch(env.ORIGIN + new URL(request.url).pathname, request),
};
