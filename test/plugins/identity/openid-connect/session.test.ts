import { expect, it } from "vitest";
import { schema } from "../../../../src/plugins/identity/openid-connect/schema.ts";
import { isDueForRefresh, standingOf, withTokens } from "../../../../src/plugins/identity/openid-connect/session.ts";
import { SESSION_SECRET } from "./provider.ts";

const configOf = (session = {}, rest = {}) =>
  schema.parse({
    client_id: "a",
    discovery: "https://id.example.com/",
    session: { secret: SESSION_SECRET, ...session },
    ...rest,
  });
const TOKENS = { access_token: "first", refresh_token: "again", expires_in: 300, scope: "a b" };
const session = withTokens({ id: "ours", createdAt: 0 }, TOKENS, configOf(), 0);

it.for([
  [{}, 60, undefined, "fresh"],
  [{}, 61, undefined, "unrecorded"],
  [{}, 901, undefined, "over"],
  [{}, 5000, { id: "ours", at: 4_990_000 }, "fresh"],
  [{}, 5000, { id: "another", at: 4_990_000 }, "over"],
  [{}, 86_401, { id: "ours", at: 86_400_000 }, "over"],
  [{ idling_timeout: 8 }, 3, undefined, "unrecorded"],
  [{ idling_timeout: 0 }, 3601, undefined, "over"],
  [{ idling_timeout: 0, rolling_timeout: 0, absolute_timeout: 0 }, 1e6, undefined, "fresh"],
  [{ cookie: { lifetime: 5 } }, 6, undefined, "over"],
])("under %j, after %i s and the use %j, a session is %s", ([timeouts, seconds, use, standing]) => {
  expect(standingOf(session, use, configOf(timeouts).session, seconds * 1000)).toBe(standing);
});

it.for([
  [0, 299],
  [30, 269],
  [9000, 150],
])("with a leeway of %i s, a token of 300 s is refreshed after %i s", ([access_token_expires_leeway, seconds]) => {
  const config = configOf({}, { access_token_expires_leeway });
  expect([-1, 0].map((offset) => isDueForRefresh(session, config, seconds * 1000 + offset))).toEqual([false, true]);
});

it("a refresh keeps what the provider does not send again", () => {
  const renewed = withTokens(session, { access_token: "second" }, configOf(), 1000);
  expect(renewed).toMatchObject({
    accessToken: "second",
    refreshToken: "again",
    scopes: ["a", "b"],
    expiresAt: 3_601_000,
  });
});
