// No gateway: only the calls on the runtime that forwarding headers, cancellation and an idle timeout on the body need.
const TIMEOUT = 60_000;

function copy(headers: Headers): Record<string, string> {
  const values: Record<string, string> = {};
  headers.forEach((value, name) => {
    values[name] = value;
  });
  return values;
}

export default {
  async fetch(request: Request, env: { ORIGIN: string; BODY_UNTIMED?: string }) {
    const { host, pathname, port } = new URL(request.url);
    const headers = copy(request.headers);
    const client = headers["cf-connecting-ip"] ?? "";
    Object.assign(headers, {
      "x-real-ip": client,
      "x-forwarded-for": client,
      "x-forwarded-proto": "http",
      "x-forwarded-host": host,
      "x-forwarded-port": port,
      "x-pulsegate-hops": "1",
    });
    const connection = new AbortController();
    const abort = () => connection.abort();
    request.signal.addEventListener("abort", abort);
    const timer = setTimeout(abort, TIMEOUT);
    const response = await fetch(env.ORIGIN + pathname, {
      method: request.method,
      headers,
      redirect: "manual",
      signal: connection.signal,
    });
    if (env.BODY_UNTIMED) {
      clearTimeout(timer);
      return response;
    }
    // The origin's reply is one chunk. An idle gap can be timed only by reading.
    const chunk = await response.body?.getReader().read();
    clearTimeout(timer);
    return new Response(chunk?.value, { status: response.status, headers: copy(response.headers) });
  },
};
