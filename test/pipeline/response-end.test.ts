import { beforeAll, describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway({ entry: "test/pipeline/response-end-worker.ts" });
const origin = useOrigin();
let paths = 0;

beforeAll(() =>
  gateway.put("routes/1", { uri: "/*", plugins: { ending: {} }, upstream: { nodes: { [origin.namedNode]: 1 } } }),
);

const endsOf = (path) => gateway.logs.flatMap((line) => line.split(`ended ${path} `).slice(1));

describe.each([
  ["that the runtime carries", ""],
  ["that a plugin has transformed", "?touch=1"],
])("a plugin hears once of the end of a body %s", (_how, query) => {
  test.each([
    ["is whole", "true", (node) => node.end("done")],
    ["breaks off", "false", (node) => node.destroy()],
    ["loses its client", "false", (_node, client) => client.abort()],
  ])("when it %s, though another listener throws", async (_what, isWhole, end) => {
    const path = `/${++paths}`;
    const [node, client] = [Promise.withResolvers(), new AbortController()];
    origin.behave((_request, response) => response.write("half", () => node.resolve(response)));
    const reply = gateway.raw(path + query, { signal: client.signal }).catch(() => {});
    const response = await node.promise;
    await gateway.admin("GET", "routes/1");
    expect(endsOf(path)).toEqual([]);
    end(response, client);
    await reply;
    await expect.poll(() => endsOf(path)).toEqual([isWhole]);
  });
});
