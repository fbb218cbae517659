import { VIEWER_KEY } from "../support/keys.ts";

export const METRICS_PATH = "/apisix/prometheus/metrics";
export const METRICS_ROUTE = { uri: METRICS_PATH, plugins: { "public-api": {} } };

export function samplesIn(text) {
  return [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = "", value]) => ({
    name,
    labels: Object.fromEntries(
      [...labels.matchAll(/(\w+)=("(?:\\.|[^"\\])*")/g)].map(([, key, text]) => [key, JSON.parse(text)]),
    ),
    value: Number(value),
  }));
}

/** One scrape. `find` gives a metric's samples that have these labels, and `sum` adds them. */
export async function scrape(client) {
  const text = await (await client.fetch(METRICS_PATH)).text();
  const samples = samplesIn(text);
  const find = (name, labels = {}) =>
    samples.filter(
      (sample) => sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
    );
  return { text, find, sum: (name, labels = {}) => find(name, labels).reduce((sum, { value }) => sum + value, 0) };
}

export const askTraffic = (client, query = "", key = VIEWER_KEY) =>
  client.fetch(`/v1/traffic${query}`, { headers: { "x-api-key": key } });

export const traffic = async (client, query = "") => (await askTraffic(client, query)).json();

/** Sends `count` requests, `width` at a time, and gives their statuses. */
export async function send(client, path, count = 1, { width = 1, ...init } = {}) {
  const statuses = [];
  let left = count;
  const lane = async () => {
    while (left-- > 0) {
      const response = await client.fetch(path, init);
      await response.arrayBuffer();
      statuses.push(response.status);
    }
  };
  await Promise.all(Array.from({ length: width }, lane));
  return statuses;
}
