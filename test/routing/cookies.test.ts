import * as fc from "fast-check";
import { parse } from "hono/utils/cookie";
import { expect, test, vi } from "vitest";
import { HeaderMap } from "../../src/http/header-map.ts";
import { cookieOf } from "../../src/routing/cookies.ts";

test("a cookie is what a parser of the whole header gives, also after the header has changed", async () => {
  const pieces = ["a", "b", "a=", "b=", "__proto__=", "=", ";", "; ", " ", "\t", "\u00a0", '"', "%41", "%", "é", ","];
  const header = fc.array(fc.constantFrom(...pieces), { maxLength: 20, size: "max" }).map((parts) => parts.join(""));
  const headers = new HeaderMap();
  await fc.assert(
    fc.property(header, (cookie) => {
      headers.set("cookie", cookie);
      const all = parse(cookie);
      for (const name of ["a", "b", "ab", "__proto__", "constructor"]) expect(cookieOf(headers, name)).toBe(all[name]);
    }),
    { numRuns: 2000 },
  );
});

test("the header is divided once for all the cookies that are read", () => {
  const names = Array.from({ length: 30 }, (_, n) => `c${n}`);
  const cookie = names.map((name) => `${name}=${name}`).join("; ");
  const headers = HeaderMap.of({ cookie });
  const split = vi.spyOn(String.prototype, "split");
  const values = names.map((name) => cookieOf(headers, name));
  const divisions = split.mock.contexts.filter((text) => String(text) === cookie).length;
  split.mockRestore();
  expect([values, divisions]).toEqual([names, 1]);
});
