import { randomBytes } from "node:crypto";
import { beforeEach, describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway();
const [first, second, third] = [useOrigin(), useOrigin(), useOrigin()];
const MiB = 1024 * 1024;
const QUICK = { connect: 5, send: 5, read: 0.3 };

/** Priorities fix the order in which nodes are tried. */
function route(upstream = {}, { host = "127.0.0.1", servers = [first, second] } = {}) {
  const nodes = servers.map(({ port }, index) => ({ host, port, weight: 1, priority: -index }));
  return gateway.put("routes/1", { uri: "/*", upstream: { nodes, ...upstream } });
}

const counts = () => [first, second, third].map((server) => server.requests.length);
const statusOf = async (method = "GET", body = undefined) => (await gateway.raw("/", { method, body })).status;

beforeEach(() => Promise.all([first, second, third].map((server) => server.restore())));

describe.each(["127.0.0.1", "localhost"])("nodes at %s", (host) => {
  test.each(["reset", "hang"])("a GET moves on from a node that does %s", async (fault) => {
    await route({ timeout: { ...QUICK, read: fault === "hang" ? 2 : 30 } }, { host });
    first.behave(fault);
    expect([await statusOf(), counts()]).toEqual([200, [1, 1, 0]]);
  });

  test.each([
    ["POST", "reset", 502],
    ["PATCH", "hang", 504],
  ])("a %s that may have arrived (%s) is not repeated", async (method, fault, status) => {
    await route(fault === "hang" ? { timeout: QUICK } : {}, { host });
    first.behave(fault);
    expect([await statusOf(method, "order"), counts()]).toEqual([status, [1, 0, 0]]);
  });

  test("non_idempotent repeats a POST, body and all", async () => {
    await route({ retry_on: { non_idempotent: true } }, { host });
    first.behave("reset");
    expect([await statusOf("POST", ["or", "der"]), second.requests[0].body.toString()]).toEqual([200, "order"]);
  });

  test("a body of 1 MiB is sent again, and a larger one is sent once and whole", async () => {
    await route({}, { host });
    first.behave("reset");
    const body = randomBytes(MiB);
    expect(await statusOf("PUT", body)).toBe(200);
    expect(second.requests[0].body.equals(body)).toBe(true);

    for (const larger of [Buffer.concat([body, body]), [body, body]]) {
      expect([await statusOf("PUT", larger), second.requests.length]).toEqual([502, 1]);
      expect(first.requests.at(-1).body.equals(Buffer.concat([body, body]))).toBe(true);
    }
  });
});

test("a POST of any size moves on when the connection was refused, which only a socket can tell", async () => {
  await first.stop();
  await route();
  expect([await statusOf("POST", "small"), await statusOf("POST", randomBytes(2 * MiB))]).toEqual([200, 200]);
  expect(second.requests.map(({ body }) => body.length)).toEqual([5, 2 * MiB]);
  await route({}, { host: "localhost" });
  expect([await statusOf("POST", "small"), second.requests.length]).toEqual([502, 2]);
});

test("a status is retried only when retry_on lists it, and then not for a POST", async () => {
  first.behave(503);
  await route();
  expect(await statusOf()).toBe(503);
  await route({ retry_on: { http_statuses: [503] } });
  expect([await statusOf(), await statusOf("POST", "order"), counts()]).toEqual([200, 503, [3, 1, 0]]);
});

test("when every node gives a listed status, the client gets the last one's reply and the list", async () => {
  first.behave(429);
  second.behave(503);
  await route({ retries: 5, retry_on: { http_statuses: [429, 503] } });
  const reply = await gateway.fetch("/");
  expect([reply.status, (await reply.json()).name, reply.headers.get("x-apisix-upstream-status")]).toEqual([
    503,
    second.name,
    "429, 503",
  ]);
});

test.each([
  [0, [1, 0, 0]],
  [1, [1, 1, 0]],
  [undefined, [1, 1, 1]],
  [9, [1, 1, 1]],
])("retries: %s", async (retries, expected) => {
  for (const server of [first, second, third]) server.behave("reset");
  await route({ retries }, { servers: [first, second, third] });
  expect([await statusOf(), counts()]).toEqual([502, expected]);
});

test.each([{ mode: "disabled" }, { mode: "round-robin" }, { max_fails: 9 }])(
  "the window policy %j makes no retry by itself, and leaves those that are asked for",
  async (passive) => {
    const statusWith = async (fields, method = "GET") => {
      await gateway.admin("DELETE", "routes/1");
      await route({ checks: { passive }, ...fields });
      return statusOf(method);
    };
    first.behave("reset");
    expect([await statusWith({}), await statusWith({ retries: 1 })]).toEqual([502, 200]);
    expect(await statusWith({ retries: 1 }, "POST")).toBe(502);
    first.behave(503);
    expect(await statusWith({ retry_on: { http_statuses: [503] } })).toBe(200);
  },
);

test("a lone node is repeated only with explicit retries", async () => {
  first.behave("reset");
  await route({}, { servers: [first] });
  await statusOf();
  await route({ retries: 2 }, { servers: [first] });
  await statusOf();
  expect(first.requests.length).toBe(1 + 3);
});

test("the last attempt decides the status", async () => {
  first.behave("reset");
  second.behave("hang");
  await route({ timeout: { ...QUICK, read: 2 } });
  const reply = await gateway.fetch("/");
  expect([reply.status, reply.headers.get("x-apisix-upstream-status")]).toEqual([504, "502, 504"]);
});

test("no retry begins after retry_timeout", async () => {
  first.behave("hang");
  await route({ timeout: QUICK, retry_timeout: 0.1 });
  expect([await statusOf(), counts()]).toEqual([502, [1, 0, 0]]);
});

test("the route's timeout beats the upstream's", async () => {
  first.behave("hang");
  await gateway.put("routes/1", {
    uri: "/*",
    timeout: QUICK,
    upstream: { nodes: { [first.node]: 1 }, timeout: { connect: 600, send: 600, read: 600 } },
  });
  expect(await statusOf()).toBe(504);
});

test.each([{ upstream: { nodes: {} } }, { upstream: { nodes: [] } }, { plugins: {} }])(
  "%j gives 503",
  async (target) => {
    await gateway.put("routes/1", { uri: "/*", ...target });
    expect(await statusOf()).toBe(503);
  },
);
