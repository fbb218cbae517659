import { checkedUpstream, weightsOf } from "../health/setup.ts";

/** An upstream of these origins, known to every isolate, and ways to send it requests. */
export async function fleetUpstream(gateway, origins, fields = {}) {
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(...origins), ...fields });
  const share = async () => {
    const route = { uris: [`/${upstream.id}`, `/${upstream.id}/*`], upstream_id: upstream.id };
    for (const isolate of gateway.isolates) await isolate.put(`routes/${upstream.id}`, route);
  };
  await share();

  /** Sends `count` requests to the isolates in turn, `atOnce` at a time, and gives their replies. */
  async function send(count, { atOnce = 1, isolates = gateway.isolates, requestOf = (_index) => ({}) } = {}) {
    const replies = [];
    let sent = 0;
    const client = async () => {
      while (sent < count) {
        const index = sent++;
        const { path = "", ...init } = requestOf(index);
        const response = await isolates[index % isolates.length].fetch(`/${upstream.id}/${path}`, init);
        replies[index] = { status: response.status, body: await response.text() };
      }
    };
    await Promise.all(Array.from({ length: atOnce }, client));
    return replies;
  }
  const lost = async (count, options = {}) =>
    (await send(count, options)).filter(({ status }) => status !== 200).length;
  return { ...upstream, share, send, lost };
}

export const loadOn = (origins) => origins.reduce((sum, origin) => sum + origin.requests.length, 0);

/** An origin's behaviour: this status, after a delay. */
export const late =
  (milliseconds, status = 200) =>
  (_request, response) =>
    setTimeout(() => response.writeHead(status).end("late"), milliseconds);
