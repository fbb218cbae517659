import { hkdfSync } from "node:crypto";
import { CompactEncrypt, compactDecrypt } from "jose";
import { expect, test } from "vitest";
import { toBytes, toText } from "../../../../src/http/bytes.ts";
import { Seal } from "../../../../src/plugins/identity/openid-connect/seal.ts";

const SECRET = "a secret of sixteen or more characters";
const VALUE = { user: "Zoë" };
const seal = new Seal("session", { discovery: "d", client_id: "c" }, { secret: SECRET, cookie_name: "n" });
const key = new Uint8Array(hkdfSync("sha256", SECRET, '["d","c","n"]', "openid-connect session", 32));

test("a sealed value is a JWE that jose opens, and one that jose made opens here", async () => {
  expect(toText((await compactDecrypt(await seal.close(VALUE), key)).plaintext)).toBe(JSON.stringify(VALUE));
  const theirs = new CompactEncrypt(toBytes(JSON.stringify(VALUE))).setProtectedHeader({ alg: "dir", enc: "A256GCM" });
  expect(await seal.open(await theirs.encrypt(key))).toEqual(VALUE);
});

test("no two seals of a value are alike", async () => {
  expect(await seal.close(VALUE)).not.toBe(await seal.close(VALUE));
});

test("a value with any part changed, cut short or missing does not open", async () => {
  const parts = (await seal.close(VALUE)).split(".");
  const changes = [(part) => (part[0] === "A" ? "B" : "A") + part.slice(1), (part) => part.slice(4) || "."];
  const damaged = changes.flatMap((change) => parts.map((part, at) => parts.with(at, change(part)).join(".")));
  for (const text of [...damaged, parts.slice(0, 4).join("."), "", undefined])
    expect(await seal.open(text), text).toBeUndefined();
});
