import { describe, expect, it } from "vitest";
import { Configuration } from "../../src/config/configuration.ts";
import { ConsumerDirectory } from "../../src/pipeline/consumers.ts";
import { Plugins } from "../../src/pipeline/registry.ts";
import { keyAuth } from "../../src/plugins/identity/key-auth.ts";
import { prepareSubmission } from "../../src/validation/submission.ts";
import { repeat, useBench } from "../plugins/support.ts";
import { DATA_KEY } from "../support/keys.ts";

const { gateway, call, upstream } = useBench();

const consumer = (index) => ({ username: `c${index}`, plugins: { "key-auth": { key: `key-${index}` } } });

describe("finding a consumer", () => {
  it.each([
    ["plain", {}],
    ["encrypted", { DATA_KEY }],
  ])("reads no other consumer's record, with %s keys", (_form, env) => {
    const plugins = new Plugins([keyAuth]);
    const touched = new Set();
    const records = repeat(200, (index) => {
      const { submission } = prepareSubmission({ kind: "consumers", id: `c${index}` }, consumer(index), {
        plugins,
        env,
      });
      const get = (record, field) => touched.add(record.id) && record[field];
      return new Proxy({ ...submission, createdIndex: 1, modifiedIndex: 1 }, { get });
    });
    const directory = new ConsumerDirectory(Configuration.EMPTY.withSnapshot({ revision: 1, records }), env);
    directory.find(keyAuth, "key-0");

    touched.clear();
    expect(directory.find(keyAuth, "key-199").username).toBe("c199");
    expect(directory.find(keyAuth, "key-200")).toBeUndefined();
    expect([...touched]).toEqual(["c199"]);
  });

  it("works among 5,000", async () => {
    const routes = [{ id: "keyed", uri: "/keyed", plugins: { "key-auth": {} }, upstream: upstream() }];
    await gateway.put("configs", { routes, consumers: repeat(5000, consumer) });
    const callerOf = async (apikey) =>
      (await call("/keyed", { headers: { apikey } })).body.headers?.["x-consumer-username"];
    expect([await callerOf("key-0"), await callerOf("key-4999"), await callerOf("key-5000")]).toEqual([
      "c0",
      "c4999",
      undefined,
    ]);
  });
});
