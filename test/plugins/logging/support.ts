import { beforeEach, expect } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { useBench } from "../support.ts";

/** The plugins' bench, with a server that stands for the receiver. */
export function useLogBench(options = {}) {
  const bench = useBench(options);
  const sink = useOrigin((_request, response) => response.end("{}"));
  beforeEach(() => sink.restore());

  const address = () => `http://${sink.node}`;
  /** An http-logger that sends each entry at once. */
  const logger = (config = {}) => ({ "http-logger": { uri: address(), batch_max_size: 1, ...config } });

  async function received(count = 1) {
    await expect.poll(() => sink.requests.filter(({ body }) => body.length > 0).length).toBeGreaterThanOrEqual(count);
    // A body is recorded as it arrives.
    const isWhole = ({ body, headers }) => body.length === Number(headers["content-length"] ?? 0);
    await expect.poll(() => sink.requests.every(isWhole)).toBe(true);
    return sink.requests.splice(0).map((request) => ({ ...request, text: request.body.toString() }));
  }

  const entry = async () => JSON.parse((await received())[0].text);
  return {
    ...bench,
    sink,
    address,
    logger,
    received,
    entry,
    /** The entry for one request. */
    async entryFor(path, init = {}) {
      await (await bench.gateway.fetch(path, init)).arrayBuffer();
      return entry();
    },
  };
}
