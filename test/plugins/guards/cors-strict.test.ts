import { expect, it } from "vitest";
import { useBench } from "../support.ts";

const { origin, route, call } = useBench();

const SITE = "https://a.example";
const cors = { strict: true, allow_origins: SITE };
const corsHeadersOf = ({ headers }) =>
  Object.keys(headers).filter((name) => /^access-control-|^timing-allow/.test(name));

it("answers a preflight before authentication, and no other OPTIONS", async () => {
  const path = await route({ cors, "key-auth": {} });
  const headers = { origin: SITE, "access-control-request-method": "PUT" };
  expect(await call(path, { method: "OPTIONS", headers })).toMatchObject({
    status: 200,
    headers: { "access-control-allow-origin": SITE },
  });
  expect((await call(path, { method: "OPTIONS", headers: { origin: SITE } })).status).toBe(401);
});

it.each([{}, { origin: SITE }, { "access-control-request-method": "PUT" }])(
  "forwards OPTIONS with %j",
  async (headers) => {
    await call(await route({ cors }), { method: "OPTIONS", headers });
    expect(origin.requests.map(({ method }) => method)).toEqual(["OPTIONS"]);
  },
);

it("removes the node's CORS headers, which otherwise pass", async () => {
  const own = {
    "access-control-allow-origin": "*",
    "access-control-allow-credentials": "true",
    "timing-allow-origin": "*",
  };
  origin.behave((_request, response) => response.writeHead(200, own).end());
  const [strict, lenient] = [await route({ cors }), await route({ cors: { allow_origins: SITE } })];
  const stranger = { headers: { origin: "https://b.example" } };
  expect(corsHeadersOf(await call(strict, stranger))).toEqual([]);
  expect((await call(lenient, stranger)).headers).toMatchObject(own);
  const { headers } = await call(strict, { headers: { origin: SITE } });
  expect([headers["access-control-allow-origin"], headers["access-control-allow-credentials"]]).toEqual([
    SITE,
    undefined,
  ]);
});
