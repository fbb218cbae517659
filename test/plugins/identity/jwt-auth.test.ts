import { generateKeyPairSync } from "node:crypto";
import { SignJWT, UnsecuredJWT } from "jose";
import { beforeAll, describe, expect, it } from "vitest";
import { TARGETS, useBench } from "../support.ts";

const { gateway, route, call, objection } = useBench({ entry: "test/plugins/identity/claims-worker.ts" });

const SECRET = "a shared secret that is long enough";
const now = () => Math.floor(Date.now() / 1000);
const pem = (key, type = "spki") => key.export({ type, format: "pem" });
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const sign = (claims, alg = "HS256", key = Buffer.from(SECRET)) =>
  new SignJWT(claims).setProtectedHeader({ alg }).sign(key);
const enrol = (username, credential) =>
  gateway.put(`consumers/${username}`, { username, plugins: { "jwt-auth": { key: username, ...credential } } });
const answerTo = async (path, token) => (await call(path, bearer(token))).body.message ?? "passed";

const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 });
const curve = (namedCurve) => generateKeyPairSync("ec", { namedCurve });
let path: string;

beforeAll(async () => {
  await enrol("alice", { secret: SECRET });
  path = await route({ "jwt-auth": {} });
});

describe("jwt-auth", () => {
  it.each(TARGETS)("takes a token from the header, query or cookie and hides it from a %s", async (target) => {
    const hiding = await route({ "jwt-auth": { hide_credentials: true } }, target);
    const token = await sign({ key: "alice" });
    const replies = [
      await call(hiding, bearer(token)),
      await call(hiding, { headers: { authorization: token } }),
      await call(`${hiding}?jwt=${token}`),
      await call(hiding, { headers: { cookie: `a=1; jwt=${token}; b=2` } }),
    ];
    for (const { body } of replies) {
      expect(body.headers["x-consumer-username"]).toBe("alice");
      expect(JSON.stringify(body)).not.toContain(token);
    }
    expect(replies[3].body.headers.cookie).toBe("a=1; b=2");
  });

  it.each([
    ["RS256", rsa, "spki"],
    ["RS512", rsa, "pkcs1"],
    ["PS384", rsa, "spki"],
    ["ES256", curve("P-256"), "spki"],
    ["ES384", curve("P-384"), "spki"],
    ["ES512", curve("P-521"), "spki"],
    ["EdDSA", generateKeyPairSync("ed25519"), "spki"],
  ])("verifies %s", async (algorithm, { publicKey, privateKey }, form) => {
    await enrol(algorithm, { algorithm, public_key: pem(publicKey, form) });
    const token = await sign({ key: algorithm }, algorithm, privateKey);
    expect(await answerTo(path, token)).toBe("passed");
    const [header, , signature] = token.split(".");
    const altered = Buffer.from(JSON.stringify({ key: algorithm, admin: true })).toString("base64url");
    expect(await answerTo(path, `${header}.${altered}.${signature}`)).toBe("failed to verify jwt");
  });

  it("verifies a base64 secret, found by another claim", async () => {
    const secret = Buffer.from([0xff, 0, 0xfe, 1, 2, 3]);
    await enrol("binary", { algorithm: "HS512", secret: secret.toString("base64"), base64_secret: true });
    const byIssuer = await route({ "jwt-auth": { key_claim_name: "iss" } });
    expect(await answerTo(byIssuer, await sign({ iss: "binary" }, "HS512", secret))).toBe("passed");
  });

  it("says what is wrong with a token", async () => {
    expect(await call(path)).toMatchObject({
      status: 401,
      headers: { "www-authenticate": 'Bearer realm="jwt"' },
      body: { message: "Missing JWT token in request" },
    });
    expect(await answerTo(path, "a.b.c")).toBe("JWT token invalid");
    expect(await answerTo(path, await sign({}))).toBe("missing user key in JWT token");
    for (const key of ["nobody", { a: 1 }])
      expect(await answerTo(path, await sign({ key }))).toBe("Invalid user key in JWT token");
    expect(await answerTo(path, await sign({ key: "alice" }, "HS256", Buffer.from("other")))).toBe(
      "failed to verify jwt",
    );
  });

  it("takes only the consumer's own algorithm", async () => {
    await enrol("signer", { algorithm: "RS256", public_key: pem(rsa.publicKey) });
    const tokens = [
      new UnsecuredJWT({ key: "alice" }).encode(),
      await sign({ key: "alice" }, "HS384"),
      await sign({ key: "signer" }, "HS256", Buffer.from(pem(rsa.publicKey))),
    ];
    for (const token of tokens) expect(await answerTo(path, token)).toBe("failed to verify jwt");
  });

  it("requires the listed claims, and checks exp and nbf whether listed or not", async () => {
    const strict = await route({ "jwt-auth": { claims_to_verify: ["nbf"] } });
    const withTimes = async (times) => answerTo(strict, await sign({ key: "alice", ...times }));
    expect(await withTimes({ nbf: now() })).toBe("passed");
    for (const times of [{}, { nbf: now() + 600 }, { nbf: 1, exp: now() - 1 }])
      expect(await withTimes(times)).toBe("failed to verify jwt");
  });

  it("allows the grace period and no more", async () => {
    await enrol("lenient", { secret: SECRET, lifetime_grace_period: 600 });
    expect(await answerTo(path, await sign({ key: "lenient", exp: now() - 300 }))).toBe("passed");
    expect(await answerTo(path, await sign({ key: "lenient", exp: now() - 900 }))).toBe("failed to verify jwt");
  });

  it.each([true, false])("with store_in_ctx %s, decides whether later plugins see the claims", async (store_in_ctx) => {
    const claims = { key: "alice", role: "buyer" };
    const showing = await route({ "jwt-auth": { store_in_ctx }, "show-claims": {} });
    expect((await call(showing, bearer(await sign(claims)))).body).toEqual(store_in_ctx ? claims : null);
  });

  it("stops taking the old secret once it is changed", async () => {
    await enrol("rotating", { secret: SECRET });
    const token = await sign({ key: "rotating" });
    expect(await answerTo(path, token)).toBe("passed");
    await enrol("rotating", { secret: "another" });
    expect(await answerTo(path, token)).toBe("failed to verify jwt");
  });

  it.each([
    [{}, "is required for HS256"],
    [{ algorithm: "RS256" }, "is required for RS256"],
    [{ algorithm: "RS256", public_key: "text" }, "PEM"],
    [{ algorithm: "ES256", public_key: pem(rsa.publicKey) }, "needs P-256"],
    [{ algorithm: "RS256", public_key: pem(generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey) }, "2048"],
    [{ algorithm: "RS256", public_key: pem(rsa.privateKey, "pkcs8") }, "private key"],
    [{ secret: "not base64!", base64_secret: true }, "expected base64"],
  ])("refuses a credential that could verify nothing (%#)", async (credential, message) => {
    expect(await objection({ "jwt-auth": { key: "k", ...credential } }, "consumer")).toContain(message);
  });
});
