// No gateway: only the calls on the runtime that forwarding headers and a timeout need.
const TIMEOUT = 60_000;

function copy(headers: Headers): Record<string, string> {
  const values: Record<string, string> = {};
  headers.forEach((value, name) => {
    values[name] = value;
  });
  return values;
}

export default {
  async fetch(request: Request, env: { ORIGIN: string }) {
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
    const timer = setTimeout(() => connection.abort(), TIMEOUT);
    const response = await fetch(env.ORIGIN + pathname, {
      method: request.method,
      headers,
      redirect: "manual",
      cache: "no-store",
      signal: connection.signal,
    });
    clearTimeout(timer);
    return new Response(response.body, { status: response.status, headers: copy(response.headers) });
  },
};
