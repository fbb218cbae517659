import { expect, it } from "vitest";
import { statusesOf, TARGETS, useBench } from "../support.ts";

const { gateway, route, call, objection } = useBench();

const NAME = "apisix-csrf-token";
const FORGED = "Failed to verify the csrf token signature";
const tokenIn = ({ headers }) => /=(.*?);/.exec(headers["set-cookie"])[1];
const post = (path, token, headers = {}) =>
  call(path, { method: "POST", headers: { [NAME]: token, cookie: `a=1; ${NAME}=${token}`, ...headers } });

it.for(TARGETS)("a token from one response lets a write reach a %s", async (target) => {
  const path = await route({ csrf: { key: "a-key" } }, target);
  const first = await call(path);
  expect(first.headers["set-cookie"]).toMatch(/^apisix-csrf-token=[\w+/=]+;path=\/;SameSite=Lax;Expires=.* GMT$/);
  const second = await post(path, tokenIn(first));
  expect([first.status, second.status, tokenIn(second) === tokenIn(first)]).toEqual([200, 200, false]);
});

it("a refusal says what is wrong, and brings a token that works", async () => {
  const path = await route({ csrf: { key: "a-key" } });
  const token = tokenIn(await call(path));
  const later = btoa(JSON.stringify({ ...JSON.parse(atob(token)), expires: 4_000_000_000 }));
  const foreign = tokenIn(await call(await route({ csrf: { key: "another-key" } })));
  const replies = [
    await post(path, token, { [NAME]: "" }),
    await post(path, token, { cookie: "a=1" }),
    await post(path, token, { [NAME]: "other" }),
    ...(await Promise.all(["junk", btoa("null"), later, foreign].map((bad) => post(path, bad)))),
  ];
  const reasons = ["no csrf token in headers", "no csrf cookie", "csrf token mismatch", FORGED, FORGED, FORGED, FORGED];
  expect(replies.map(({ status, body }) => [status, body.error_msg])).toEqual(reasons.map((reason) => [401, reason]));
  expect((await post(path, tokenIn(replies[0]))).status).toBe(200);
});

it("a read that names another method needs a token", async () => {
  const path = await route({ csrf: { key: "a-key" } });
  const replies = [
    await call(`${path}?_method=DELETE`),
    await call(path, { headers: { "x-http-method-override": "PUT" } }),
    await call(path, { method: "OPTIONS" }),
  ];
  expect(statusesOf(replies)).toEqual([401, 401, 200]);
});

it("a token expires, unless expires is 0", async () => {
  const [brief, lasting] = [
    await route({ csrf: { key: "a-key", expires: 1 } }),
    await route({ csrf: { key: "a-key", expires: 0 } }),
  ];
  const reply = await call(lasting);
  await expect.poll(async () => (await post(brief, tokenIn(reply))).status, { timeout: 20_000 }).toBe(401);
  expect([(await post(lasting, tokenIn(reply))).status, reply.headers["set-cookie"].includes("Expires")]).toEqual([
    200,
    false,
  ]);
});

it("a token is good only for its holder", async () => {
  for (const username of ["alice", "bob"])
    await gateway.put("consumers", { username, plugins: { "key-auth": { key: username } } });
  const keyed = await route({ csrf: { key: "a-key" }, "key-auth": {} });
  const [hers, nobodys] = [tokenIn(await call(keyed, { headers: { apikey: "alice" } })), tokenIn(await call(keyed))];
  const tries = [
    [hers, "alice"],
    [hers, "bob"],
    [nobodys, "alice"],
  ];
  expect(statusesOf(await Promise.all(tries.map(([token, apikey]) => post(keyed, token, { apikey }))))).toEqual([
    200, 401, 401,
  ]);

  const bound = await route({ csrf: { key: "a-key", bind_to: ["cookie_a"] } });
  const tokens = await Promise.all(
    ["a=1", "a=2"].map(async (cookie) => tokenIn(await call(bound, { headers: { cookie } }))),
  );
  expect(statusesOf(await Promise.all(tokens.map((token) => post(bound, token))))).toEqual([200, 401]);
});

it("a token that an earlier release issued still passes", async () => {
  const sign = "2d296fd95d3473496ec85dba936facff7be0f204f2bc3d19c70c82d9b9324c69";
  const token = btoa(JSON.stringify({ random: "6c827911-b934-4e74-91f5-5ac3d70038e9", expires: 1797836586, sign }));
  const path = await route({ csrf: { key: "a-key", expires: 0, bind_to: ["cookie_a"] } });
  expect((await post(path, token)).status).toBe(200);
});

it("a token of APISIX passes where there is no holder", async () => {
  const sign = "484e0685911d96ba079c45db49166fdb4488c85d5d46a5caa3e02aad9b619946";
  const token = btoa(JSON.stringify({ random: 0.42986319716139, expires: 2643119624, sign }));
  const paths = [
    await route({ csrf: { key: "userkey" } }),
    await route({ csrf: { key: "userkey", bind_to: ["cookie_a"] } }),
  ];
  expect(statusesOf(await Promise.all(paths.map((path) => post(path, token))))).toEqual([200, 401]);
});

it("a write needs a key and known variables", async () => {
  expect(await objection({ csrf: {} })).toMatch(/"key" is required/);
  expect(await objection({ csrf: { key: "a-key", bind_to: ["nonsense"] } })).toMatch(/no variable/);
});
