import { beforeAll } from "vitest";
import { useBench } from "../support.ts";

export const BATCH = "/apisix/batch-requests";

/** A bench with the batch endpoint exposed, and with every other path going to the server. */
export function useBatchBench(options = {}) {
  const bench = useBench(options);
  beforeAll(async () => {
    await bench.gateway.put("routes/batch", { uri: BATCH, plugins: { "public-api": {} } });
    await bench.gateway.put("routes/rest", { uri: "/*", upstream: bench.upstream() });
  });
  const post = (body, { path = BATCH, headers = {} } = {}) =>
    bench.call(path, { method: "POST", headers, body: typeof body === "string" ? body : JSON.stringify(body) });
  return {
    ...bench,
    post,
    /** The results for these items. */
    run: async (pipeline, common = {}, outer = {}) => (await post({ pipeline, ...common }, outer)).body,
  };
}

/** What the echoing server saw of an item. */
export const echoOf = (result) => JSON.parse(result.body);
