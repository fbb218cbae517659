import * as fc from "fast-check";
import { expect, test } from "vitest";
import { RecordFinder } from "../../src/config/record-finder.ts";
import { SharedIndex } from "../../src/config/shared-index.ts";
import { times } from "../admin/helpers.ts";
import { listed, recordOf, withWrites } from "./revisions.ts";

const idsOf = (records) => records.map(({ id }) => id).sort();

test("every revision finds its own records and ends its own ttls, in whatever order revisions are asked", async () => {
  const write = fc.record({
    from: fc.nat(),
    id: fc.nat(6),
    value: fc.option(fc.record({ names: fc.subarray(["a", "b", "c"]) }), { nil: undefined }),
    expiresAt: fc.option(fc.integer({ min: 1, max: 9 }), { nil: undefined }),
  });
  await fc.assert(
    fc.property(
      fc.array(write, { maxLength: 30, size: "max" }),
      fc.array(fc.nat(), { minLength: 10 }),
      (writes, asked) => {
        const first = times(3, (id) => recordOf("consumers", id, { names: ["a"] }, { expiresAt: 5 + id }));
        const revisions = [{ configuration: listed(first), model: first }];
        for (const { from, id, value, expiresAt } of writes) {
          const { configuration, model } = revisions.at(-1 - (from % Math.min(2, revisions.length)));
          revisions.push({
            configuration: withWrites(configuration, [["consumers", id, value, { expiresAt }]]),
            model: [
              ...model.filter((held) => held.id !== `${id}`),
              ...(value ? [{ id: `${id}`, value, expiresAt }] : []),
            ],
          });
        }
        const finder = new RecordFinder(["consumers"], ({ value }) => value.names);
        for (const choice of asked) {
          const { configuration, model } = revisions[choice % revisions.length];
          for (const name of ["a", "b", "c"])
            expect(idsOf(finder.find(name, configuration))).toEqual(
              idsOf(model.filter(({ value }) => value.names.includes(name))),
            );
          expect(configuration.nextExpiry).toBe(Math.min(...model.map(({ expiresAt }) => expiresAt ?? Infinity)));
          expect(idsOf([...configuration.withoutExpired(5).all("consumers").values()])).toEqual(
            idsOf(model.filter(({ expiresAt }) => !(expiresAt <= 5))),
          );
        }
      },
    ),
    { numRuns: 200 },
  );
});

test("following a write works out the names of that record alone", () => {
  const named = [];
  const finder = new RecordFinder(["consumers"], ({ id, value }) => named.push(id) && [value.key]);
  const before = listed(times(2000, (n) => recordOf("consumers", n, { key: `key-${n}` })));
  finder.find("key-0", before);
  named.length = 0;
  const after = withWrites(before, [["consumers", 5, { key: "new" }]]);
  const found = [after, before].map((held) => ["new", "key-5"].map((key) => idsOf(finder.find(key, held))));
  expect(found).toEqual([
    [["5"], []],
    [[], ["5"]],
  ]);
  expect(named).toEqual(["5"]);
});

test("an index does not fill with records that came and went", () => {
  const shared = new SharedIndex(["routes"], (held) => {
    const ids = new Set(held.all("routes").keys());
    return Object.assign(ids, { add: ({ id }) => Set.prototype.add.call(ids, id) });
  });
  let configuration = listed([recordOf("routes", 0, {})]);
  let largest = 0;
  for (let n = 1; n < 3000; n++) {
    configuration = withWrites(configuration, [
      ["routes", n - 1],
      ["routes", n, {}],
    ]);
    const index = shared.covering(configuration);
    expect(index.has(String(n))).toBe(true);
    largest = Math.max(largest, index.size);
  }
  expect(largest).toBeLessThan(1010);
});
