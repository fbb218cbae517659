import { setTimeout as pause } from "node:timers/promises";
import { beforeEach, describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { IAM } from "./clouds.ts";

const gateway = useGateway();
const fn = useOrigin();

describe.each([
  ["aws-lambda", { iam: IAM }],
  ["aws-lambda", { apikey: "a-key" }],
  ["azure-functions", { apikey: "a-key" }],
])("%s with %o", (plugin, authorization) => {
  const route = (uri, path, extra = {}) =>
    gateway.put("routes/1", { uri, plugins: { [plugin]: { function_uri: fn.url + path, authorization, ...extra } } });

  beforeEach(() => fn.restore());

  test.each([
    ["/fn", "/api", "/fn", "/api"],
    ["/fn", "", "/fn", "/"],
    ["/fn/*", "/api", "/fn/http/trigger", "/api/http/trigger"],
    ["/fn/*", "/api/", "/fn///http////trigger/", "/api/http/trigger/"],
    ["/fn/*", "/api", "/fn/", "/api/"],
    ["/fn*", "/api", "/fn/x", "/api"],
    ["/fn/*rest", "/api", "/fn/x", "/api"],
    ["/:tenant/fn/*", "/api", "/a%20b/fn/x", "/api/x"],
    ["/fn/*", "/api", "/fn/a%3Fb%20c%0D%0A%2Fd", "/api/a%3Fb%20c%0D%0A%2Fd"],
    ["/fn/*", "/api?code=kept", "/fn/x?page=2", "/api/x?code=kept&page=2"],
  ])("route %s to %j sends %s to %s", async (uri, path, target, sent) => {
    await route(uri, path);
    await gateway.raw(target);
    expect(fn.requests.map(({ url, headers }) => [url, headers.host])).toEqual([[sent, fn.node]]);
  });

  test("no tail climbs out of the function's path", async () => {
    await route("/fn/*", "/api/one");
    for (const tail of ["../admin", "%2e%2e/admin", "..%2Fadmin", "..\\admin", "x/../../admin"]) {
      expect([400, 404]).toContain((await gateway.raw(`/fn/${tail}`)).status);
    }
    expect(fn.requests).toEqual([]);
  });

  test("a chunked body arrives with a true Content-Length", async () => {
    await route("/fn", "/api");
    await gateway.raw("/fn", { method: "POST", body: ["thr", "ée"] });
    expect([fn.requests[0].headers["content-length"], fn.requests[0].body.toString()]).toEqual(["6", "thrée"]);
  });

  test("a body over max_req_body_size is refused before anything is sent", async () => {
    await route("/fn", "/api", { max_req_body_size: 4 });
    const statuses = [];
    for (const body of ["12345", ["123", "45"], "1234"])
      statuses.push((await gateway.raw("/fn", { method: "POST", body })).status);
    expect([statuses, fn.requests.length]).toEqual([[400, 400, 200], 1]);
  });

  test("the reply streams, and timeout bounds each gap but not the whole", async () => {
    await route("/fn", "/api", { timeout: 1000 });
    const firstSeen = Promise.withResolvers();
    fn.behave(async (_, response) => {
      response.write("first");
      await firstSeen.promise;
      for (let sent = 0; sent < 8; sent++) await pause(150, response.write("."));
    });
    let text = "";
    const read = async () => {
      for await (const chunk of (await gateway.fetch("/fn")).body) {
        text += Buffer.from(chunk);
        firstSeen.resolve();
      }
    };
    await expect(read()).rejects.toThrow();
    expect(text).toBe("first........");
  });

  test.each([
    ["hang", 503],
    ["reset", 503],
    [530, 503],
    [500, 500],
    [429, 429],
    [302, 302],
  ])("%s gives %i after one invocation", async (behaviour, status) => {
    await route("/fn", "/api", { timeout: behaviour === "hang" ? 500 : 30_000 });
    fn.behave(behaviour);
    const reply = await gateway.fetch("/fn");
    expect([reply.status, fn.requests.length]).toEqual([status, 1]);
    if (status === 503) expect(await reply.json()).toEqual({ error_msg: "the function could not be called" });
  });

  test("a large upload does not prolong the default wait for a reply", async () => {
    await route("/fn", "/api");
    fn.behave("hang");
    expect((await gateway.fetch("/fn", { method: "POST", body: Buffer.alloc(2_000_000) })).status).toBe(503);
  });

  test("a failed call logs its cause without the URI's query", async () => {
    await route("/fn", "/api?code=query-secret");
    await fn.stop();
    gateway.logs.length = 0;
    expect((await gateway.fetch("/fn")).status).toBe(503);
    await expect.poll(() => gateway.logs.join("\n")).toContain('"status":503');
    expect(gateway.logs.join("\n")).toContain(`"cause":"${fn.url}/api: `);
    expect(gateway.logs.join("\n")).not.toMatch(/query-secret|a-key|signing-secret/);
  });
});
